"""The formats of networks other than a plain table. `problems.read_network` tries them in turn.

A module defines `recognises(file) -> bool`, which looks at the start of the content, and
`read(file, wanted) -> Network`, which usually fills a Table and hands it to `arcs.network_from_columns`.
An adjacency matrix is never recognised, because it looks like a table of arcs; it must be asked for.
"""
