"""The mediator's state, in SQLAlchemy Core. The functions take a connection, and block."""
