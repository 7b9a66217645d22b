"""The downloads as one state machine. No I/O: it is told what happened and when, and asks for jobs.

`queue` takes the events and hands out turns, `file` is the life of one file, `choice` says which
offer to take, and `transfer` shares the pieces out among providers. `folder` is the life of a folder,
whose large files are each a `file`, and whose small ones come in a `batch`. When either has to wait,
`backoff` says for how long.
"""
