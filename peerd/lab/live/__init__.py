"""The testbed: real daemons, and a conductor that gives them work and watches.

The conductor knows every peer's true role. A peer is told only its own, and no scheme sees any.
"""
