"""The checker's own description of each kind of feasible set."""
