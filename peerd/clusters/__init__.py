"""The filter rules in force, and sharing them."""
