"""The semidefinite relaxations, written against matrices in row blocks. Nothing here knows of graphs or Dask."""
