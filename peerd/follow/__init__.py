"""Keeping up with other members: following their folders, and asking what they have added."""
