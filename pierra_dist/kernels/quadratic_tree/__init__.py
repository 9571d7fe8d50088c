"""A compiled branch and bound for 0/1 programs, whose bounds are convex quadratic programs. Start at `driver.py`."""
