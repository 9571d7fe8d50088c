"""The ways of bounding a subproblem. Each is a plug-in with the interface in `method.py`, listed in `methods.py`."""
