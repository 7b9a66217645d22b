"""What we fetch. `queue` decides what to do next, without I/O, and `driver` has it done.

One file passes through `sources` (who offers it), `transfer` (its bytes), `disk` (its partial file)
and `delivery` (the scanner, the verdict and its name).
A folder first passes through `listings` and `folders`.
"""
