"""A compiled search for routes. It screens the network with tangents, splits it at gates, and lists what is left.

Python calls it through `searcher.py`, and `evidence.py` writes down its proof. The other modules are the kernel,
`branching.py`, and its parts. They avoid comprehensions and `:=`, which Numba can miscompile, and they round alike
whether they are compiled or interpreted. docs/certificates.md derives the bounds.
"""
