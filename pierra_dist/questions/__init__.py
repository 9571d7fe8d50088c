"""Questions that take one or more solves: a deadline, alternatives, the frontier, a departure time, many trips.

Start at `question.py`, which lists them and answers them through `solver.py`. An `Inquiry` joins a question to its
problem and settings, and a `PreparedNetwork` answers many trips on one network.
"""
