"""A network that is joined by invitation."""
