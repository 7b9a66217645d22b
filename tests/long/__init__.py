"""Runs that take minutes each: `make long`. They print what they measure."""
