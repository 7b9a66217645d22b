"""What the `robust` scheme believes. `schemes.robust` picks by it.

`credibility` weighs the raters, `standing` scores providers and files, and `explaining` puts that in words.
"""
