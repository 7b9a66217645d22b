"""The network's members, their records, how to reach them, and the gossip that spreads all this."""
