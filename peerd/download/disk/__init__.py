"""Where downloads lie: partial files, final names, and quarantine."""
