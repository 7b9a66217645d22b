"""What we fetch: search, the queue, transfer, the scanner, the downloads folder."""
