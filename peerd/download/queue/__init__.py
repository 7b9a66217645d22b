"""All downloads as one state machine. It does no I/O: it is told of events and the time, and asks for jobs.

- `queue` takes the events, and hands out turns.
- `file` is the life of one file, and `choice` says which offer the file takes.
- `folder` is the life of a folder. Each large file in it is a `file`, and small ones travel in a `batch`.
- `transfer` gets bytes from providers, as a `file_transfer` or a `batch_transfer`.
- `jobs` and `folder_jobs` list the jobs, and the events with which each can end.
"""
