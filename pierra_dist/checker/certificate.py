"""Check a whole certificate, and say what it proves."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pierra_dist.checker.claims.alternatives import check_alternatives
from pierra_dist.checker.claims.frontier import check_frontier
from pierra_dist.checker.claims.profile import check_profile
from pierra_dist.checker.claims.variants import UNDERFLOW, Checked
from pierra_dist.checker.covariance import Covariances
from pierra_dist.checker.fields import Fields
from pierra_dist.checker.quadratic import QuadraticCosts
from pierra_dist.checker.robust_cost import Costs, Evaluation
from pierra_dist.checker.rounding import Indices
from pierra_dist.checker.sets.feasible import FeasibleSet
from pierra_dist.checker.sets.programs import Assignment, KMedian, Program
from pierra_dist.checker.sets.routes import Routes
from pierra_dist.checker.sets.spanning_tree import SpanningTrees
from pierra_dist.checker.sets.turn_rules import TurnRoutes
from pierra_dist.checker.tree import Walk, read_tree

FORMAT = 1
SETS: dict[str, Callable[[Fields], FeasibleSet]] = {
    "routes": Routes,
    "turn_routes": TurnRoutes,
    "program": Program,
    "assignment": Assignment,
    "kmedian": KMedian,
    "spanning_tree": SpanningTrees,
}
CLAIMS: dict[str, Callable[[Fields, Checked], dict[str, Any]]] = {
    "alternatives": check_alternatives,
    "frontier": check_frontier,
    "profile": check_profile,
}
"""What a certificate may claim beyond its bound, by key."""


@dataclass(frozen=True)
class Verification:
    """What a certificate proves: `solution` is feasible and costs `cost`, and none costs less than `lower_bound`."""

    problem: str
    solution: dict[str, Any] | None
    """This and the solution's figures are None if the certificate only shows that all solutions exceed a cutoff."""
    mean: float | None
    std: float | None
    omega: float
    cost: float | None
    cost_error: float | None
    """The most by which rounding can have moved `cost` from the true cost."""
    lower_bound: float
    subproblems: int
    steps: dict[str, int]
    """How many steps of each kind were checked."""
    claims: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What is proved of `alternatives`, the `frontier`, the `profile` and a `cutoff`, if the certificate has them."""

    @property
    def absolute_gap(self) -> float | None:
        return None if self.cost is None else self.cost - self.lower_bound

    @property
    def gap(self) -> float | None:
        is_defined = self.absolute_gap is not None and 0 < abs(self.lower_bound) < math.inf
        return (self.absolute_gap or 0) / abs(self.lower_bound) if is_defined else None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"absolute_gap": self.absolute_gap, "gap": self.gap}


def check(document: Mapping[str, Any], covariances: Covariances | None = None) -> Verification:
    """Return what a certificate proves, or raise a CertificateError that names the first part that does not hold.

    Calls that pass the same `covariances` prove a shared Σ only once, so it must not change between them.
    """
    certificate = Fields(document)
    if (version := certificate.index("format", 2**31)) != FORMAT:
        certificate.reject("format", f"this version of Pierra reads format {FORMAT}, not {version}")
    with np.errstate(all="ignore"):  # overflow and NaN fail the tests that they reach
        return _check_claims(certificate, covariances or Covariances())


def _check_claims(certificate: Fields, covariances: Covariances) -> Verification:
    problem, nodes = certificate.part("problem"), read_tree(certificate)
    feasible = problem.part("feasible").choice("kind", SETS)(problem.part("feasible"))
    is_bare = "cutoff" in certificate.values and certificate["solution"] is None and certificate["cost"] is None
    solution = None if is_bare else certificate.distinct("solution", len(feasible.cost_index))
    if solution is not None and (flaw := feasible.flaw(solution)):
        certificate.reject("solution", flaw)

    stored = problem.part("uncertainty")
    is_quadratic = "quadratic" in stored.values
    for key in CLAIMS.keys() & certificate.values.keys() if is_quadratic else ():
        certificate.reject(key, "this cannot be claimed for a quadratic cost")
    costs = QuadraticCosts(stored, feasible) if is_quadratic else Costs(stored, feasible, covariances)
    mean, std, cost, error = (None,) * 4 if solution is None else _evaluated(certificate, costs, solution)
    bound = certificate.number("lower_bound", -math.inf)
    walk = Walk(feasible, costs, bound - UNDERFLOW)
    walk.check(nodes)
    proved = max(walk.target, min(bound, 0.0)) if (costs.mean >= 0).all() and not is_quadratic else walk.target
    description = None if solution is None else feasible.describe(solution)
    summary = feasible.summary + (", whose gains count as negative costs" if feasible.maximize else "")
    checked = Checked(problem, feasible, costs, proved, lambda other: check(other, covariances).lower_bound)
    claims = {key: CLAIMS[key](certificate.part(key), checked) for key in CLAIMS if key in certificate.values}
    if "cutoff" in certificate.values:
        if not proved > (cutoff := certificate.number("cutoff")):
            certificate.reject("cutoff", f"the bound {proved:.17g} is not above the cutoff {cutoff:.17g}")
        claims["cutoff"] = {"cutoff": cutoff}
    figures = (mean, std, costs.omega, cost, error, proved)
    return Verification(summary, description, *figures, len(nodes), dict(walk.steps), claims)


def _evaluated(certificate: Fields, costs: Costs, solution: Indices) -> Evaluation:
    """The solution's figures, which must agree with the claimed cost and bound."""
    _, _, cost, error = found = costs.evaluate(solution)
    if not abs((claimed := certificate.number("cost")) - cost) <= 4 * error:
        certificate.reject("cost", f"{claimed:.17g} is claimed, but the means and the covariance give {cost:.17g}")
    if (bound := certificate.number("lower_bound", -math.inf)) - UNDERFLOW > cost + error:
        certificate.reject("lower_bound", f"the bound {bound:.17g} is above the solution's own cost, {cost:.17g}")
    return found
