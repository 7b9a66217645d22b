"""What makes the peer and the mediator programs: a command line, settings, a home and a process."""
