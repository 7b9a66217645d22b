"""A peer's settings, and the one place where its parts are wired together."""
