"""Global trust by gossip, at one peer.

`machine` takes the messages and the time. An aggregation is an `iteration` of cycles, and a `cycle` mixes
`mass`. The `inspector` looks for forgers, by the `echo` test and among the `outliers`, and the `exclusions`
keep them out.
"""
