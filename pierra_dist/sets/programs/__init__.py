"""The feasible sets that are given by linear rows over 0/1 variables. Start at `linear.py`."""
