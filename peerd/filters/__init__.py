"""Filter rules, matching, and cluster roles. No I/O."""
