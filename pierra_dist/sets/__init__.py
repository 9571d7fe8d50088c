"""The feasible sets."""
