"""Small tools that every other package may use: array types, wording, compiled kernels, memory, threads and files."""
