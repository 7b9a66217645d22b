"""Who is there and how to reach them: members, their records, and the gossip that spreads both."""
