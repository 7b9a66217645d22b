"""Experiments without processes or sockets, on the daemon's own schemes and rules."""
