"""The schedule: which method works on which subproblem, with what budget, and when and how it is split.

A method only says what it is able to bound. All choices among the methods are made here, in the table `ROWS`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pierra_dist.bounds.depth_first import DepthFirst
from pierra_dist.bounds.frank_wolfe import FrankWolfe
from pierra_dist.bounds.halves import Halves, fits_halves
from pierra_dist.bounds.hedging import has_few_factors
from pierra_dist.bounds.independent import IndependentCosts
from pierra_dist.bounds.linearised import Linearised
from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.bounds.outer import OuterApproximation
from pierra_dist.bounds.planes import Planes
from pierra_dist.bounds.quadratic_tree import QuadraticTree
from pierra_dist.bounds.sdp.bound_only import RootRelaxation
from pierra_dist.bounds.sdp.method import Semidefinite, was_futile
from pierra_dist.bounds.sdp.quadratic_costs import QuadraticSemidefinite
from pierra_dist.kernels.depth_first.searcher import Effort
from pierra_dist.kernels.quadratic_tree.variance import rank_of
from pierra_dist.model.covariance import DenseCovariance
from pierra_dist.model.objective import QuadraticObjective
from pierra_dist.model.region import Divisible, HasGraph, HasRows
from pierra_dist.model.settings import Settings
from pierra_dist.search.splits.gate import split_at_gate
from pierra_dist.search.splits.item import split_on_item
from pierra_dist.search.splits.split import Split
from pierra_dist.sets.programs.least_cost import FEW_VARIABLES
from pierra_dist.support.compiled import searches_are_enabled

Rule = Callable[[Subproblem, Context], bool]

_SPLIT_FIRST = 400
"""With at least this many items, a split that settles many of them comes before the SDP."""


@dataclass(frozen=True)
class Row:
    name: str
    """Once a row has passed on a subproblem, no row of that name gets it again. Checkpoints store these names."""
    method: Method
    when: Rule
    quick: bool = False
    """Whether it runs on the whole problem at once, in the caller's process, before a job is stored."""
    is_last: bool = False
    """Whether the subproblem is split when the method has done what it can, whatever rows are left."""


def allows_compiled_search(settings: Settings) -> bool:
    """Whether the settings allow the compiled searches, which both screen and branch. `block_rows` asks for the SDP.

    A search's budget is about the work of a hundred SDP steps, so a lower limit on the steps leaves no room for it.
    """
    is_brief = settings.max_iterations is not None and settings.max_iterations < 100
    wants_sdp = settings.block_rows is not None or not settings.compiled_search or is_brief
    wants_sdp = wants_sdp or settings.bound_only
    return settings.screening and settings.branching and not wants_sdp and searches_are_enabled()


def _costs_are_independent(part: Subproblem, context: Context) -> bool:
    return context.settings.screening and context.best.objective.is_independent


def _costs_are_correlated(part: Subproblem, context: Context) -> bool:
    return not _costs_are_independent(part, context)


def _factors_hedge(part: Subproblem, context: Context) -> bool:
    """Whether a few factors cancel each other's risk on a network. No convex bound helps then, so routes are listed."""
    is_routes = allows_compiled_search(context.settings) and isinstance(part.region, HasGraph)
    return is_routes and has_few_factors(context.best.objective)


def _halves_suit(part: Subproblem, context: Context) -> bool:
    return not part.path and _factors_hedge(part, context)


def _halves_follow(part: Subproblem, context: Context) -> bool:
    """Whether the halves will take over from Frank-Wolfe, which may then end early."""
    return _costs_are_correlated(part, context) and _halves_suit(part, context) and fits_halves(part.region)


def _route_search_may_start(part: Subproblem, context: Context) -> bool:
    """A run that is stopped at once gets its first bound from a method that needs no compiled code."""
    is_too_early = not part.path and not part.passed and context.stopped()
    return allows_compiled_search(context.settings) and not part.iterations and not is_too_early


def _route_search_suits(part: Subproblem, context: Context) -> bool:
    """Under hedging factors the halves are faster, unless the network must first be screened down to their size."""
    if _factors_hedge(part, context) and (part.path or len(part.region.items) <= 8_000):
        return False
    return _route_search_may_start(part, context)


def _network_is_large(part: Subproblem, context: Context) -> bool:
    """On a city, gates close the gap long before an SDP would, unless Σ is a dense matrix or its factors hedge."""
    if len(part.region.items) <= 10_000 or isinstance(context.best.objective.covariance, DenseCovariance):
        return False
    return _route_search_may_start(part, context) and not _factors_hedge(part, context)


def _only_listing_is_left(part: Subproblem, context: Context) -> bool:
    """Whether factors hedge and the halves cannot help any more, so that the search must list without a budget."""
    is_past_halves = bool(part.path or "halves" in part.passed)
    return is_past_halves and _factors_hedge(part, context) and _route_search_may_start(part, context)


def _highs_suits(part: Subproblem, context: Context) -> bool:
    """HiGHS's bound cannot be checked, so it needs the user's consent unless no other method takes the program.

    With more than 30 factors, Pierra's own methods tend to be faster.
    """
    settings, region = context.settings, part.region
    if not isinstance(region, HasRows):
        return True
    is_wanted = settings.proof == "any" and settings.branching and not part.path
    return is_wanted and rank_of(context.best.objective_on(region)) <= 30


def _program_search_suits(part: Subproblem, context: Context) -> bool:
    """A tiny program is not worth the compiled search. A large one is split first, if that settles many variables."""
    region = part.region
    if not allows_compiled_search(context.settings) or not isinstance(region, HasRows):
        return False
    if QuadraticTree.name in part.states:
        return True
    is_large = region.linear_rows().matrix.shape[1] > 350
    if is_large and part.point is not None and region.has_decisive_split(part.point):
        return False
    return bool((context.best.objective.cost_index >= 0).sum() > FEW_VARIABLES)


def _sdp_suits(part: Subproblem, context: Context) -> bool:
    """An SDP that has begun goes on. None begins on a tiny branch, or where one split would settle many items."""
    if part.iterations:
        return True
    settings, count = context.settings, len(part.region.items)
    is_tiny = part.path and count <= (48 if was_futile(part) else 16)
    if is_tiny or part.point is None or _costs_are_independent(part, context):
        return False
    may_split = settings.branching and settings.screening and settings.block_rows is None and count >= _SPLIT_FIRST
    region = part.region
    return not (may_split and isinstance(region, Divisible) and region.has_decisive_split(part.point))


def _may_branch(part: Subproblem, context: Context) -> bool:
    return context.settings.branching


def _gate_suits(part: Subproblem, context: Context) -> bool:
    """A gate screens with a tangent. That does not repay its time on a tiny branch, or where factors hedge."""
    if isinstance(context.best.objective, QuadraticObjective):
        return False
    is_tiny = part.path and len(part.region.items) < 100
    return _may_branch(part, context) and context.settings.screening and not (is_tiny or _factors_hedge(part, context))


def _is_worth_an_sdp(part: Subproblem, context: Context) -> bool:
    return bool(part.iterations or not part.path or len(part.region.items) > 8)


ROWS = [
    Row("depth_first", DepthFirst(), _network_is_large, quick=True, is_last=True),
    Row("depth_first", DepthFirst(), _route_search_suits, quick=True),
    Row(
        "last_listing",
        DepthFirst(Effort(budget=math.inf, uses_gates=False)),
        _only_listing_is_left,
        quick=True,
        is_last=True,
    ),
    Row("outer_approximation", OuterApproximation(), _highs_suits),
    Row("independent", IndependentCosts(), _costs_are_independent, quick=True),
    Row("frank_wolfe", FrankWolfe(ends_if_hedged=True), _halves_follow, quick=True),
    Row("frank_wolfe", FrankWolfe(), _costs_are_correlated, quick=True),
    Row("halves", Halves(), _halves_suit),
    Row("quadratic_tree", QuadraticTree(), _program_search_suits),
    Row("sdp", Semidefinite(), _sdp_suits),
]
"""Of the rows that suit a subproblem, the one whose method expects to need the least time works next, and of equals
the first. When none is left, the subproblem is split."""

QUADRATIC_ROWS = [
    Row("planes", Planes(), lambda part, context: True, quick=True),
    Row("linearised", Linearised(), lambda part, context: not isinstance(part.region, HasRows)),
    Row("sdp", QuadraticSemidefinite(), _is_worth_an_sdp),
]
"""The rows for a quadratic cost, which has no risk for the others to bound."""

BoundOnly = RootRelaxation
"""Under the setting `bound_only` this works alone, in place of the tree and of all the rows."""

SPLITS = [(split_at_gate, _gate_suits), (split_on_item, _may_branch)]
"""The first way of splitting that suits the subproblem, and that finds a split, makes it."""


def choose(part: Subproblem, context: Context) -> Row | None:
    """The row that works on the subproblem next, or None if it is time to split it."""
    chosen, least = None, math.inf
    for row in _untried(part, context):
        if least and row.when(part, context) and row.method.applies(part, context):
            seconds = row.method.expected_seconds(part, context)
            chosen, least = (row, seconds) if seconds < least else (chosen, least)
    return chosen


def memory_for(part: Subproblem, context: Context) -> int:
    """The bytes that the subproblem's next method needs."""
    return row.method.memory(part) if (row := choose(part, context)) else 0


def note_verdict(part: Subproblem, row: Row, verdict: Verdict, context: Context) -> None:
    """Record a method's answer. Its call for a split is overruled if another method is well on its way."""
    if verdict is Verdict.PASS and row.is_last:
        verdict = Verdict.SPLIT
    if verdict is Verdict.SPLIT and any(
        other.method.objects_to_split(part, context) for other in _untried(part, context)
    ):
        verdict = Verdict.PASS
    if verdict is Verdict.PASS:
        part.passed.add(row.name)
    part.verdict = Verdict.CONTINUE if verdict is Verdict.PASS else verdict


def find_split(part: Subproblem, context: Context) -> Split | None:
    return next(filter(None, (way(part, context) for way, when in SPLITS if when(part, context))), None)


def method_named(name: str) -> Method:
    """The method that keeps its state of a subproblem under this name."""
    return next(row.method for row in ROWS + QUADRATIC_ROWS if row.method.name == name)


def _untried(part: Subproblem, context: Context) -> Iterator[Row]:
    rows = QUADRATIC_ROWS if isinstance(context.best.objective, QuadraticObjective) else ROWS
    return (row for row in rows if row.name not in part.passed)
