"""Downloading. `queue` decides what to do next, without I/O, and `driver` runs the jobs that it asks for.

A file passes through `sources` (who offers it), `transfer` (its bytes), `disk` (its partial file)
and `delivery` (the scanner, the verdict and its name). A folder first passes through `listings` and
`folders`. Later, `history` finds the download that a user means, and `verdicts` applies the user's verdict.
"""
