"""One of many queries on a network."""

from typing import NamedTuple

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem, under_omega
from pierra_dist.sets.routes import Routes


class Trip(NamedTuple):
    source: str
    target: str
    omega: float | None = None
    """None leaves the problem's own."""

    def on(self, network: Problem) -> Problem:
        if not isinstance(network.feasible, Routes):
            raise InputError("pairs of nodes make sense only for routes")
        problem = Problem(network.feasible.between(self.source, self.target), network.uncertainty)
        return problem if self.omega is None else under_omega(problem, self.omega)
