"""The simulator, the experiments and the testbed. Nothing in the daemon knows of this package."""
