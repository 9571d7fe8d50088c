"""Outer approximation: let HiGHS solve a linear MIP that lies below the robust cost, and tighten it at its solutions.

The bound rests on HiGHS's tolerances, so no checker confirms it.

With S = FF' + D the risk is z = ‖(F'x, s)‖, where s = sqrt(d'x) on 0/1 points. Each entry w of that vector gets a
variable t with w² ≤ t·z, and Σt ≤ z. Tangents of these small cones approximate far better than tangents of the whole
norm (Vielma, Dunning, Huchette and Lubin). The root s is concave in d'x, so it lies above its chords, and a few more
0/1 variables choose among those. Polymatroid cuts (Atamtürk and Gómez) bound s in the linear relaxation.
"""

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pierra_dist.bounds.method import Context, Method, State, Subproblem, Verdict
from pierra_dist.kernels.quadratic_tree.variance import factor_and_diagonal
from pierra_dist.model.objective import Objective
from pierra_dist.model.proof import Step
from pierra_dist.model.region import HasMipModel, HasRows
from pierra_dist.model.rows import MixedRows
from pierra_dist.support.arrays import Document, Matrix, Sparse, Vector

log = logging.getLogger(__name__)

_EXPECTED_SECONDS = 10.0
"""The time for a pure 0/1 program with risk, which takes several MIPs. Without risk one is enough."""
_RELAXED_ROUNDS = 15
_FIRST_KNOTS = np.exp([-0.7, -0.4, -0.2, -0.1, 0.1, 0.2, 0.4, 0.7])
"""Where the first chords meet, as multiples of s at the best solution known."""
_MOST_NEW_POINTS = 5
_LARGEST_LOADING = 1e5
"""The largest entry of F, in the approximation's unit. HiGHS gives wrong answers on much larger ones."""


@dataclass
class _State(State):
    """The approximation. It is cheap to build again, so a checkpoint keeps none of it."""

    factor: Sparse | None = None
    diagonal: Vector = field(default_factory=lambda: np.zeros(0))
    """F and d, in a unit of cost in which the typical standard deviation is 1."""
    unit: float = 1.0
    least_mean: float = -math.inf
    room: float = math.inf
    """When the approximation was started, no better solution had more risk than this."""
    slopes: list[Vector] = field(default_factory=list)
    """For each point of tangency, all the ratios w/z."""
    facets: list[Vector] = field(default_factory=list)
    """The polymatroid cuts s ≥ facet'x."""
    knots: set[float] = field(default_factory=set)
    """The values of s at which the chords meet."""

    def document(self) -> Document:
        return {}

    def release(self) -> None:
        self.factor = None

    def start(self, objective: Objective, best: Vector, room: float) -> None:
        """Build the first approximation, which is exact at the solution `best`.

        Risks far above `room` are lowered. That keeps the approximation below the cost, and its numbers moderate.
        """
        self.room, most = room, 2 * room or 1.0
        deviations = np.minimum(objective.deviations[objective.deviations > 0], most)
        self.unit = max(float(np.median(deviations)), deviations.max() / 100) if len(deviations) else 1.0
        factor, diagonal = factor_and_diagonal(objective)
        self.factor = _moderated(sp.csc_array(factor / self.unit), most / self.unit)
        self.diagonal = np.minimum(diagonal / self.unit**2, (most / self.unit) ** 2)
        widest, root = math.sqrt(self.diagonal.sum()), math.sqrt(self.diagonal @ best)
        self.slopes, self.facets = [np.eye(1, factor.shape[1] + 1, factor.shape[1])[0]], []
        self.knots = {0.0, widest, *np.minimum(root * _FIRST_KNOTS, widest).tolist()}
        self.touch(best, is_whole=True)

    def touch(self, point: Vector, *, is_whole: bool) -> bool:
        """Make the approximation exact at a point. Returns False if it was so already."""
        assert self.factor is not None
        order, facet = np.argsort(-point, kind="stable"), np.zeros(len(point))
        facet[order] = np.diff(np.sqrt(np.cumsum(self.diagonal[order])), prepend=0)
        exposures = np.append(point @ self.factor, facet @ point)
        slopes, root = exposures / (np.linalg.norm(exposures) or 1.0), float(exposures[-1])
        is_new_slope = abs(np.array(self.slopes) - slopes).max(axis=1).min() > 1e-7
        is_new_knot = is_whole and min(abs(knot - root) for knot in self.knots) > 1e-9 * root
        self.slopes += [slopes] * bool(is_new_slope)
        self.knots |= {root} if is_new_knot else set()
        self.facets += [] if is_whole or not facet.any() else [facet]
        return bool(is_new_slope or is_new_knot)

    def extended(self, rows: MixedRows) -> MixedRows:
        """The rows with new variables: w (the last is s), t, z, and each chord's choice u and share p of d'x."""
        assert self.factor is not None
        entries, width, knots = self.factor.shape[1] + 1, len(rows.least), np.array(sorted(self.knots))
        starts, ends = (knots[:-1], knots[1:]) if len(knots) > 1 else (knots, knots + 1)
        chords, slopes = len(starts), np.array(self.slopes)
        each, root = sp.eye_array(entries, format="csr"), np.eye(1, entries, entries - 1)
        touched = sp.vstack([each] * len(slopes), format="csr")[slopes.ravel() != 0]
        ratios, every = slopes[slopes != 0][:, None], np.ones((1, chords))
        facets = np.array(self.facets).reshape(-1, len(self.diagonal))

        def over_x(matrix: Matrix | Sparse) -> Sparse:
            return sp.hstack([sp.csr_array(matrix), sp.csr_array((matrix.shape[0], width - matrix.shape[1]))])

        blocks: list[tuple[list[Sparse], ArrayLike, ArrayLike]] = [
            ([rows.matrix, None, None, None, None, None], rows.lower, rows.upper),
            ([over_x(self.factor.T), -each[:-1], None, None, None, None], 0, 0),
            ([None, -2 * ratios * touched, touched, ratios**2, None, None], 0, np.inf),
            ([None, None, np.ones((1, entries)), -np.ones((1, 1)), None, None], -np.inf, 0),
            ([over_x(-facets), root.repeat(len(facets), axis=0), None, None, None, None], 0, np.inf),
            ([None, None, None, None, every, None], 1, 1),
            ([over_x(self.diagonal[None]), None, None, None, None, -every], 0, 0),
            ([None, None, None, None, -sp.diags_array(ends**2), sp.eye_array(chords)], -np.inf, 0),
            ([None, root, None, None, -every * starts * ends / (starts + ends), -every / (starts + ends)], 0, np.inf),
        ]
        heights = [next(block for block in row if block is not None).shape[0] for row, _, _ in blocks]
        lower = np.concatenate([np.full(height, low) for (_, low, _), height in zip(blocks, heights, strict=True)])
        upper = np.concatenate([np.full(height, high) for (*_, high), height in zip(blocks, heights, strict=True)])
        kinds = np.repeat(np.array(list("wtzup")), [entries, entries, 1, chords, chords])
        return replace(
            rows,
            matrix=sp.block_array(
                [[None if b is None else sp.csr_array(b) for b in row] for row, _, _ in blocks], format="csr"
            ),
            lower=lower,
            upper=upper,
            least=np.append(rows.least, np.where(kinds == "w", -np.inf, 0)),
            most=np.append(rows.most, np.where(kinds == "u", 1, np.inf)),
            is_integer=np.append(rows.is_integer, kinds == "u"),
            certain_costs=np.append(rows.certain_costs, np.where(kinds == "z", self.unit, 0)),
        )


def _moderated(factor: Sparse, most: float) -> Sparse:
    """Cap the loadings of each factor that has one sign, and shrink any other factor whose loadings are extreme."""
    for column in np.split(factor.data, factor.indptr[1:-1]):
        if (column >= 0).all() or (column <= 0).all():
            column.clip(-most, most, out=column)
        column /= max(abs(column).max(initial=0) / _LARGEST_LOADING, 1)
    return sp.csr_array(factor)


class OuterApproximation(Method):
    name = "outer_approximation"

    def applies(self, part: Subproblem, context: Context) -> bool:
        return isinstance(part.region, HasMipModel)

    def expected_seconds(self, part: Subproblem, context: Context) -> float:
        has_rivals = isinstance(part.region, HasRows) and context.best.objective.deviations.any()
        return _EXPECTED_SECONDS if has_rivals else 0.0

    def improve(self, part: Subproblem, context: Context) -> Verdict:
        """The first call tightens the linear relaxation. Each later one solves a MIP, however long that takes."""
        from pierra_dist.sets.programs.highs import relaxed_point, search_below

        assert isinstance(part.region, HasMipModel)
        best, region, rows = context.best, part.region, part.region.mixed_rows()
        state = part.states.setdefault(self.name, _State())
        assert isinstance(state, _State)
        count, width = rows.binary_count, len(rows.least)
        objective = best.objective_on(region).over(np.arange(count))
        if state.least_mean == -math.inf:
            state.least_mean = region.bound(best.objective_on(region).mean).value
        if part.point is None:
            part.point = np.zeros(len(region.items))
            part.accept(Step.trusted(state.least_mean, "highs"), context)
        if (room := max(best.cost - state.least_mean, 0)) < state.room / 10 or state.factor is None:
            state.start(objective, np.isin(region.items[:count], best.solution).astype(float), room)
            for _ in range(_RELAXED_ROUNDS if objective.deviations.any() else 0):
                model = state.extended(rows)
                cost = np.append(objective.mean, model.certain_costs)
                if context.stopped() or (point := relaxed_point(model, cost, context.stopped)) is None:
                    break
                state.touch(np.clip(point[:count], 0, 1), is_whole=False)
            return Verdict.CONTINUE

        model, cutoff = state.extended(rows) if objective.deviations.any() else rows, context.sufficient_bound
        cost, gap = np.append(objective.mean, model.certain_costs), context.settings.gap / 4
        bound, points = search_below(model, cost, cutoff, gap, context.stopped)
        changes = []
        for point in points[-_MOST_NEW_POINTS:]:
            best.offer(region, rows.completed(point[:width]))
            changes.append(state.touch(np.round(point[:count]), is_whole=True))
        if bound > part.bound:
            part.accept(Step.trusted(min(bound, best.cost), "highs"), context)
        if (
            any(changes)
            or context.sufficient_bound < cutoff
            or context.stopped()
            or context.settings.closes(best.cost, part.bound)
        ):
            return Verdict.CONTINUE
        if isinstance(region, HasRows):
            return Verdict.PASS
        log.warning(
            "HiGHS cannot close this gap within its tolerances, so the solution is not shown to be optimal. "
            "The usual cause is a coefficient that is far larger than the model needs."
        )
        return Verdict.SPLIT

    def read_state(self, document: Document) -> State:
        return _State()
