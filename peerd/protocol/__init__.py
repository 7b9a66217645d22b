"""What peers say to each other: messages, signed records, pieces and summaries. No I/O."""
