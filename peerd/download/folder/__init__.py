"""The jobs of a folder download: finding and listing it, choosing its next files, and their batches."""
