"""The semidefinite relaxation as a bounding method. Start at `method.py`."""
