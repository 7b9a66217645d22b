"""How messages are carried: identity, TLS, dialling, and the client and the server."""
