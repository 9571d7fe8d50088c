"""A network that is checked and laid out once, and then answers many queries."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

from pierra_dist.errors import InputError
from pierra_dist.kernels.depth_first import branching
from pierra_dist.kernels.depth_first.evidence import evidence_of_means
from pierra_dist.kernels.depth_first.searcher import Outcome, Searcher, can_take
from pierra_dist.model.ellipsoid import Ellipsoid, ellipsoid_document
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.proof import Node, Step
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.model.result import Progress, Record, Result
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import PaperSettings
from pierra_dist.questions.common_ends import CommonEnds
from pierra_dist.questions.cutoff import claim_beyond, fields_beyond, just_past
from pierra_dist.questions.departures.departure import DepartureCosts
from pierra_dist.questions.question import Question, split_keywords
from pierra_dist.questions.solver import Solver
from pierra_dist.search.schedule import allows_compiled_search
from pierra_dist.sets.routes.network import Labels, Routes
from pierra_dist.support.arrays import Document, Indices
from pierra_dist.support.compiled import is_ready
from pierra_dist.support.copies import altered

_DEFAULTS = Settings(), Question()
_WELL_HEDGED = 1e-5
"""If a route's deviation is below this share of the sum of its arcs', the terms cancel, and are summed again exactly.
"""


class PreparedNetwork:
    """The network and the costs of a route problem, ready for any number of queries from any number of threads.

    The problem's own source and target play no part. Its Ω is the default for queries. A query is fastest if the last
    one in the same thread had the same target.
    """

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem) or not isinstance(problem.feasible, Routes):
            raise InputError("a PreparedNetwork takes a Problem whose feasible set is Routes")
        if isinstance(problem.uncertainty, Quadratic):
            raise InputError("many trips and prepared networks need uncertain costs; solve each quadratic one alone")
        self.problem, self._routes, self._objective = problem, problem.feasible, Objective.of(problem)
        self._costs = ellipsoid_document(problem.uncertainty)
        self._deviations = replace(self._objective, omega=1.0).deviations
        graph, self._searcher = self._routes.graph, None
        if can_take(self._objective.covariance):
            self._searcher = Searcher(graph.tails, graph.heads, self._objective)
            self._ends = CommonEnds(self._searcher)

    def solve(
        self, source: Hashable, target: Hashable, omega: float | None = None, *, closed: Labels = (), **keywords: Any
    ) -> Result:
        """The best route between two nodes that avoids the `closed` arcs, with its bound and its certificate.

        The other keywords are the question and the settings of the function `solve`. If the compiled search cannot
        close the gap within its budget, the query goes on as that function would, in this process.
        """
        problem = self.problem_of(source, target, omega, closed)
        return self.answer(problem, *(split_keywords(problem, keywords) if keywords else _DEFAULTS))

    def problem_of(self, source: Hashable, target: Hashable, omega: float | None, closed: Labels) -> Problem:
        """The problem of one trip. It shares the network's arrays, and none of them is checked again."""
        routes, costs = self._routes.between(source, target), self.problem.uncertainty
        if not (isinstance(closed, tuple) and not closed):
            routes = routes.without(closed)
        if omega is not None:
            costs = altered(costs, omega=_checked(omega), on_time=None)
        return altered(self.problem, feasible=routes, uncertainty=costs)

    def answer(
        self,
        problem: Problem,
        settings: Settings,
        question: Question,
        cancelled: Callable[[], bool] = bool,
        in_list: bool = False,
    ) -> Result:
        """Answer a question about a trip from `problem_of`. Trips `in_list` share more of their work."""
        solver = _PreparedSolver(cancelled=cancelled, network=self, in_list=in_list)
        return question.answer(problem, settings, solver, warn=False)

    def _search(self, problem: Problem, settings: Settings, cutoff: float, in_list: bool) -> Result | None:
        """The result of the compiled search, or None if that does not apply or leaves a gap."""
        routes, omega = cast(Routes, problem.feasible), problem.uncertainty.omega
        query = _Query(routes, omega, settings, time.perf_counter())
        source, target = routes.ends
        if not (self._searcher and routes.graph is self._routes.graph and source != target and _suits_search(settings)):
            return None
        shared = self._ends.shared_with_last(routes, omega, in_list, _seconds(settings))
        if shared is not None and cutoff < (least := shared.least_mean(source, target)) < math.inf:
            return self._beyond(query, cutoff, Step("search", least, evidence_of_means()), least)
        usable, limit = routes.usable if shared is None else None, just_past(cutoff, settings)
        found = self._searcher.search(source, target, omega, settings, usable=usable, cutoff=limit, shared=shared)
        if found is None:
            raise routes.no_route()
        if (bound := min(found.step.value, found.figures.cost * (1 - 1e-9))) > cutoff:
            return self._beyond(query, cutoff, replace(found.step, value=bound), found.figures.nominal_bound)
        return self._optimal(query, found)

    def __reduce__(self) -> tuple[type, tuple[Problem]]:
        return type(self), (self.problem,)

    def __repr__(self) -> str:
        return f"PreparedNetwork({self._routes.cost_count} arcs, omega={self._objective.omega:g})"

    def _optimal(self, query: "_Query", found: Outcome) -> Result | None:
        """The result of a search that has closed the gap, or None if it has not."""
        routes, omega, figures = query.routes, query.omega, found.figures
        solution = self._describe(routes, omega, found.route, figures.variance)
        cost, bound = solution["cost"], min(found.step.value, solution["cost"])
        if not query.settings.closes(cost, bound):
            return None
        nominal = self._describe(routes, omega, found.nominal, figures.nominal_variance)
        fields = self._common_fields(query, found.step, bound, figures.nominal_bound, solution=found.route, cost=cost)
        history = [Progress(fields["seconds"], 0, 1, cost, bound, len(found.left))]
        return Result(status="optimal", solution=solution, nominal=nominal, history=history, **fields)

    def _beyond(self, query: "_Query", cutoff: float, step: Step, least_mean: float) -> Result:
        fields = self._common_fields(query, step, step.value, least_mean, **claim_beyond(cutoff))
        return Result(history=[], **fields, **fields_beyond(cutoff, query.omega))

    def _common_fields(self, query: "_Query", step: Step, bound: float, least_mean: float, **claim: Any) -> Document:
        problem = {"feasible": query.routes.document(), "uncertainty": self._costs | {"omega": query.omega}}
        tree = [Node("", None, [step]).document()]
        return {
            "lower_bound": bound,
            "bounds": Record(nominal=least_mean, frank_wolfe=min(step.reported, bound), sdp=None),
            "iterations": 0,
            "subproblems": 1,
            "settings": Record(_listed(query.settings)),
            "certificate": {"format": 1, "problem": problem, **claim, "lower_bound": bound, "tree": tree},
            "seconds": time.perf_counter() - query.started,
        }

    def _describe(self, routes: Routes, omega: float, route: Indices, variance: float) -> Record:
        mean, std = math.fsum(self._objective.mean[route].tolist()), math.sqrt(variance)
        if std < _WELL_HEDGED * sum(self._deviations[route].tolist()):
            std = self._objective.std(route)
        return Record(routes.describe(route), mean=mean, std=std, omega=omega, cost=mean + omega * std)


class _Query(NamedTuple):
    routes: Routes
    omega: float
    settings: Settings
    started: float


@dataclass
class _PreparedSolver(Solver):
    """Tries the network's compiled search first, unless there is a start route, which that search does not take."""

    network: PreparedNetwork = field(kw_only=True)
    in_list: bool = False

    def __call__(self, problem: Problem, settings: Settings, start: Any = None, cutoff: float = math.inf) -> Result:
        started = time.perf_counter()
        if start is None and (result := self._network_of(problem)._search(problem, settings, cutoff, self.in_list)):
            return result
        spent = time.perf_counter() - started
        result = super().__call__(problem, settings.after(spent), start, cutoff)
        return replace(result, seconds=result.seconds + spent, settings=Record(_listed(settings)))

    def aside(self, problem: Problem, settings: Settings, start: Any = None, enough: float = math.inf) -> Result:
        if start is None and enough == math.inf and isinstance(problem.uncertainty, DepartureCosts):
            return self(problem, settings)
        return super().aside(problem, settings, start, enough)

    def _network_of(self, problem: Problem) -> PreparedNetwork:
        """A departure has costs of its own, which are prepared once for all the trips from its source."""
        if not isinstance(costs := problem.uncertainty, DepartureCosts):
            return self.network
        return costs.shared.get("network") or costs.shared.setdefault("network", PreparedNetwork(problem))  # type: ignore[no-any-return]


def prepared(network: PreparedNetwork | Problem) -> PreparedNetwork:
    return network if isinstance(network, PreparedNetwork) else PreparedNetwork(network)


def _checked(omega: Any) -> float:
    """Check Ω. A float in range skips the slower check by Ellipsoid."""
    return omega if type(omega) is float and 0 <= omega <= 1e12 else Ellipsoid([0.0], [0.0], omega).omega


def _suits_search(settings: Settings) -> bool:
    listed = _listed(settings)
    is_default = listed["relaxation"] == "tight" and listed["frank_wolfe"] == "corrective"
    return allows_compiled_search(settings) and is_default and is_ready(branching.search, _seconds(settings))


def _seconds(settings: Settings) -> float:
    return math.inf if settings.time_limit is None else settings.time_limit


@lru_cache(maxsize=16)
def _listed(settings: Settings) -> dict[str, Any]:
    """The settings as a result lists them."""
    return asdict(PaperSettings.of(settings))
