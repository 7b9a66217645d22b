"""A peer's state in SQLite. The functions here take a connection and run on the database's thread."""
