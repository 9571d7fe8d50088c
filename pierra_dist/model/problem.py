"""A feasible set together with its uncertain costs."""

from dataclasses import dataclass, replace

from pierra_dist.errors import InputError
from pierra_dist.model.background import Layout
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.quadratic import Quadratic


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise mean + omega · standard deviation of the cost, or a quadratic cost, over the solutions in `feasible`."""

    feasible: FeasibleSet
    uncertainty: Ellipsoid | Quadratic
    layout: Layout | None = None
    """Where a network lies on the map. Only reports use it."""

    def __post_init__(self) -> None:
        if not isinstance(self.feasible, FeasibleSet) or not isinstance(self.uncertainty, Ellipsoid | Quadratic):
            raise InputError("a Problem takes a feasible set, such as Routes, and then an Ellipsoid or a Quadratic")
        needed, given = self.feasible.cost_count, len(self.uncertainty.mean)
        if needed != given:
            raise InputError(f"there are {needed} {self.feasible.item_noun}, but the costs describe {given}")
        if isinstance(self.uncertainty, Ellipsoid):
            self.feasible.check_means(self.uncertainty.mean)

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The uncertain costs, for a question that a quadratic cost cannot answer."""
        if not isinstance(self.uncertainty, Ellipsoid):
            raise InputError("this needs uncertain costs, but the problem has a quadratic one")
        return self.uncertainty


def under_omega(problem: Problem, omega: float) -> Problem:
    return replace(problem, uncertainty=problem.uncertainty.with_omega(omega))
