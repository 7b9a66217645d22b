"""The mediator's state, through SQLAlchemy Core. The functions take a connection and block."""
