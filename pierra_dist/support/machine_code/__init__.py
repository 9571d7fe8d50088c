"""How a kernel becomes machine code, and how that code is kept and loaded.

Numba compiles a kernel once, in `compiler.py`. Importing Numba and reading its own cache would cost every later process
half a second, so `cache.py` keeps the finished object code under a name from `keys.py`, and `linker.py` loads that code
with LLVM alone. The rest of the package uses only `support/compiled.py`.
"""
