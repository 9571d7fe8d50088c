"""The list of all bounding methods, and the choice among them."""

from pierra_dist.bounds.depth_first.method import DepthFirst
from pierra_dist.bounds.frank_wolfe import FrankWolfe
from pierra_dist.bounds.independent import IndependentCosts
from pierra_dist.bounds.method import Context, Method, Subproblem
from pierra_dist.bounds.quadratic import QuadraticTree
from pierra_dist.bounds.semidefinite import Semidefinite

METHODS: dict[str, Method] = {
    method.name: method for method in (DepthFirst(), IndependentCosts(), FrankWolfe(), QuadraticTree(), Semidefinite())
}
"""The cheapest comes first."""


def choose(part: Subproblem, context: Context) -> Method | None:
    """The method that should work on the subproblem next, or None if it is time to split it."""
    untried = (method for method in METHODS.values() if method.name not in part.passed)
    return next((method for method in untried if method.applies(part, context)), None)
