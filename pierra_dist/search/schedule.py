"""The list of all bounding methods, and the choice among them."""

import math
from collections.abc import Iterator

from pierra_dist.bounds.depth_first import DepthFirst
from pierra_dist.bounds.frank_wolfe import FrankWolfe
from pierra_dist.bounds.halves import Halves
from pierra_dist.bounds.independent import IndependentCosts
from pierra_dist.bounds.method import Context, Method, Subproblem
from pierra_dist.bounds.outer import OuterApproximation
from pierra_dist.bounds.quadratic_tree import QuadraticTree
from pierra_dist.bounds.sdp.method import Semidefinite

_ALL = DepthFirst(), OuterApproximation(), IndependentCosts(), FrankWolfe(), Halves(), QuadraticTree(), Semidefinite()
METHODS: dict[str, Method] = {method.name: method for method in _ALL}
"""Among methods that expect to be equally fast, the earlier one works first."""


def choose(part: Subproblem, context: Context) -> Method | None:
    """The method that should work on the subproblem next, or None if it is time to split it."""
    chosen, least = None, math.inf
    for method in _untried(part):
        if least and method.applies(part, context) and (seconds := method.expected_seconds(part, context)) < least:
            chosen, least = method, seconds
    return chosen


def is_split_overruled(part: Subproblem, context: Context) -> bool:
    return any(method.objects_to_split(part, context) for method in _untried(part))


def _untried(part: Subproblem) -> Iterator[Method]:
    return (method for method in METHODS.values() if method.name not in part.passed)
