"""Sharing, searching, serving and downloading."""
