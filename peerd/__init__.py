"""A peer-to-peer file-sharing daemon that learns whom to trust."""

__version__ = "0.1.0"
