"""Our verdicts, global trust by push-sum, and its audit."""
