"""Reading the rating, pre-trust and pairs files that users bring, and writing the CSV that they get back."""
