"""Asking the network who offers what."""
