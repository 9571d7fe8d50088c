"""The former name of `BranchAndBound`."""

from pierra_dist.search.branching import BranchAndBound as TightSearch

__all__ = ["TightSearch"]
