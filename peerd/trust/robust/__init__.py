"""What the `robust` scheme believes. `schemes.robust` picks by it.

`testimony` prepares what is the same for all viewers, and `anchors` what follows from the peers that a viewer
trusts in advance. `credibility` weighs the raters, `standing` scores providers and files, and `explanations`
and `accusers` put that in words.
"""
