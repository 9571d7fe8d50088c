"""A network that is checked and laid out once, and then answers many queries."""

from collections.abc import Callable, Hashable
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.sets.routes import Labels, Routes


class PreparedNetwork:
    """The network and the costs of a route problem, ready for any number of queries from any number of threads.

    The problem's own source and target play no part. Its Ω is the default for queries.
    """

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem) or not isinstance(problem.feasible, Routes):
            raise InputError("a PreparedNetwork takes a Problem whose feasible set is Routes")
        self.problem, self._routes = problem, problem.feasible

    def solve(
        self, source: Hashable, target: Hashable, omega: float | None = None, *, closed: Labels = (), **settings: Any
    ) -> Result:
        """The best route between two nodes that avoids the `closed` arcs, with its bound and its certificate."""
        return self.answer(self._routes.between(source, target).without(closed), omega, Settings.from_options(settings))

    def answer(
        self, routes: Routes, omega: float | None, settings: Settings, cancelled: Callable[[], bool] = bool
    ) -> Result:
        """Like `solve`, for routes that were derived from the problem's by `between`, `without` or `dropping`."""
        costs = self.problem.uncertainty
        problem = Problem(routes, costs if omega is None else costs.with_omega(omega))
        return engine.run_alone(problem, settings, None, cancelled)
