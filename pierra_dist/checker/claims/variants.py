"""What the checks of further claims share. Such a claim rests on certificates for variants of the user's problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.rounding import Indices
from pierra_dist.checker.sets.feasible import FeasibleSet
from pierra_dist.errors import CertificateError

UNDERFLOW = 1e-120
"""Taken off a claimed bound, to pay for the margins against underflow. It changes no bound above 1e-104 in size."""


@dataclass(frozen=True)
class Checked:
    """A certificate whose main claim holds: no solution of `problem` costs less than `lower_bound`."""

    problem: Fields
    feasible: FeasibleSet
    costs: Costs
    lower_bound: float
    bound_of: Callable[[Mapping[str, Any]], float]
    """Checks another certificate, and returns the bound that it proves."""

    def solution(self, holder: Fields) -> Indices:
        solution = holder.distinct("solution", len(self.feasible.cost_index))
        if flaw := self.feasible.flaw(solution):
            holder.reject("solution", flaw)
        return solution

    def variant(self, proof: Fields, feasible: Mapping[str, Any], uncertainty: Mapping[str, Any]) -> float:
        """Check `proof` against the user's problem with these keys changed, and return the bound that it proves.

        Any problem that the proof states itself is ignored.
        """
        changes = {"feasible": feasible, "uncertainty": uncertainty}
        problem = {key: {**self.problem.part(key).values, **changed} for key, changed in changes.items()}
        own = {key: proof[key] for key in ("format", "solution", "cost", "lower_bound", "tree")}
        try:
            return self.bound_of(own | {"problem": problem})
        except CertificateError as error:
            raise CertificateError(f"{proof.place}.{error.part}", error.reason) from None
