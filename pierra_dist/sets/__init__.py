"""The feasible sets: routes, 0/1 and mixed programs, spanning trees, and a user's own oracle."""
