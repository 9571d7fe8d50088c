"""The tight semidefinite relaxation, written for a crew that shares its matrices. Nothing here knows of Dask."""
