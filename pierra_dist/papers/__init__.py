"""The methods of the papers that Pierra grew from, as they are printed there. docs/papers.md names the papers.

They are here to reproduce the papers' results, and are slower than the default methods. A default run imports only
`settings.py`, for the names and defaults that every result lists.
"""
