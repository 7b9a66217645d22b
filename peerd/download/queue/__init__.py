"""The downloads as one state machine. No I/O: it is told what happened and when, and asks for jobs.

`queue` takes the events and hands out turns. `file` is the life of one file, and `choice` says which offer
it takes. `folder` is the life of a folder, whose large files are each a `file`, and whose small ones come in
a `batch`. Both move their bytes by a `transfer`. `jobs` and `folder_jobs` list what they can ask for.
"""
