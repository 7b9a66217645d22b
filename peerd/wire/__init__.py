"""Identity, TLS, signed records, messages, and both ends of a connection between peers."""
