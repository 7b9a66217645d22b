"""Being reached from behind a router, and carrying the traffic of members that are."""
