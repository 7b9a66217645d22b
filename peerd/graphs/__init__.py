"""Graphs: named sets of ratings among an application's own ids. They never leave the home.

`graphs` finds one by its name. A `graph` keeps its file and its `rows` in memory alike, and `answers` from
a `snapshot`, which is `peerd.ratings` on the rows of one moment.
"""
