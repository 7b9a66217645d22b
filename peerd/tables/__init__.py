"""Reading the rating, pre-trust and pairs files that users bring."""
