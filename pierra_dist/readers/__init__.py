"""The readers turn people's files into problems. They log what they assume, and refuse what is ambiguous.

Start at `problems`. A file is opened by `files`, cut into a `table` by `formats` and `delimited`, and its `columns` get
their roles. A network then goes through `arcs`, and observations through `samples` and `feeds` to `estimates`.
"""
