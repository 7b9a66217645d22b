"""Evidence, the schemes, push-sum and the exact solver. No I/O: time and randomness are arguments."""
