"""The `peerd` command. Client commands are thin: they call the API and print."""
