"""A compiled search for routes: screen the network with tangents, and then search what is left depth first.

`method.py` is the plug-in, and `searcher.py` is all that Python calls. The other modules are the kernel, `search.py`,
and its parts. They avoid comprehensions and `:=`, which Numba can miscompile, and they round alike whether they are
compiled or interpreted. docs/certificates.md derives the bounds.
"""
