"""How work and large matrices are shared among threads or workers. Nothing here knows of Dask."""
