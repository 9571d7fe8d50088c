"""The ways of bounding a subproblem. `method.py` has their interface, and `search/schedule.py` chooses among them."""
