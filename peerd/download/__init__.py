"""Downloading. `queue` decides what to do next, without I/O, and `driver` runs the jobs that it asks for.

A file passes through `sources` (who offers it), `fetcher` (its bytes), `disk` (its partial file)
and `delivery` (the scanner, the verdict and its name). A folder first passes through `remote_folders` and
`folder_contents`. Later, `history` finds the download that a user means, and `verdicts` rates it.
"""
