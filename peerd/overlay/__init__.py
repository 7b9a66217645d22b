"""The network as one peer sees it: members, their records, global trust and shared filters."""
