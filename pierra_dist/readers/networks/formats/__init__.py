"""The formats of networks other than a plain table. To add one, add a module here; nothing else lists them.

A module defines `recognises(file) -> bool`, which looks at the start of the content, and
`read(file, wanted) -> Network`, which usually fills a Table and hands it to `arcs.network_from_columns`.
"""
