"""Douglas-Rachford splitting on the tight relaxation, as tasks over the row blocks of the iterate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pierra_dist.model.arrays import Document, Matrix, Rows, Vector
from pierra_dist.model.covariance import DenseCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.sdp import cone as cones
from pierra_dist.sdp import projections, scouting, tracking
from pierra_dist.sdp.blocks import Executor, Handle, recut
from pierra_dist.sdp.cone import Cone
from pierra_dist.sdp.lift import Lift, items_in, outer_border
from pierra_dist.sdp.semidefinite import SlackMatrix
from pierra_dist.sdp.sizes import SPLIT_ORDER


@dataclass(frozen=True)
class Reading:
    """What can be told of the iterate from its border and its thin basis. None of it is certified."""

    point: Vector
    """The relaxed solution."""
    dual_border: Matrix
    shift: float
    rank: int


@dataclass(frozen=True)
class ProvedDual:
    panels: list[Handle]
    """N's row blocks, each up to the diagonal."""
    border: Matrix
    shift: float


class Splitting:
    def __init__(self, executor: Executor, lift: Lift, objective: Objective, rows: list[slice]) -> None:
        self.executor, self.lift, self.rows = executor, lift, rows
        self.iterate: list[Handle] = []
        self._inner_terms = objective.covariance.inner_terms
        self._lift = executor.share(lift)
        self._costs = self._cost_blocks(objective)
        self._blocks = self._each("prepare", projections.prepare_block, self._lift, tuple(rows), tuple(self._costs))
        self._cones: list[Handle] = []
        """The iterate's projection on K, once for each worker that shares the thin algebra."""

    def start(self, anchor: Vector, risk: float, dual_border: Matrix, duals: list[Handle] | None) -> None:
        """Begin at the lift of the point `anchor`, whose risk is given, and at a dual point."""
        lift = self.lift
        zeta = min(max(risk / lift.risk_scale, 0.5), 2)
        u = (lift.scales * np.concatenate([[zeta, 1], anchor]) / zeta**0.5).astype(np.float32)
        border = outer_border(u[:, None]) + lift.in_steps(dual_border - lift.cost_border())
        blocks, known = tuple(self._blocks), None if duals is None else tuple(duals)
        self.iterate = self._each("start", projections.first_iterate, self._lift, blocks, u, known, border)
        self._spread(self.executor.task("cone", cones.first_basis, self._lift, u, border, block=0))
        self._project_on_cone(moved=False, scout=False)
        self._project_on_cone(moved=False, scout=True)

    def resume(self, kept: list[Rows], load: Callable[[Rows, int], Handle], thin: Document) -> None:
        """Go on from stored blocks, however they were cut."""
        self.iterate = recut(self.executor, kept, load, self.rows)
        self._spread(self.executor.share(Cone(**thin), 0))

    def thin_state(self) -> Document:
        """All of the state but the blocks."""
        return dict(vars(self.executor.fetch(self._cones[0])[0]))

    def step(self, scout: bool) -> None:
        self.iterate = self._each("project", projections.project, *self._state)
        self._project_on_cone(moved=True, scout=scout)

    def realign(self) -> None:
        self._spread(self.executor.task("cone", cones.realign, self._lift, self._cones[0], block=0))

    def read(self) -> Reading:
        task = self.executor.task("read", _read, self._lift, self._cones[0], block=0)
        reading: Reading = self.executor.fetch(task)[0]
        return reading

    def primal_value(self) -> float:
        """An estimate of the relaxation's value from above, which meets the bound only once the iteration is solved."""
        cost, dual, distance = np.add.reduce(
            self.executor.fetch(*self._each("read", projections.primal_terms, *self._state))
        )
        return float(self.lift.penalty * (cost + (dual * distance) ** 0.5))

    def prove(self, shifts: list[float]) -> ProvedDual | None:
        """The current dual point, with the first of `shifts` under which it is proved."""
        rows = tuple(self.rows)
        duals = self._each("dual", projections.dual_rows, self._lift, *self._state)
        slack = SlackMatrix(self.executor, self._lift, self.rows, self._costs, duals)
        for shift in shifts:
            if (proved := slack.proved_shift(self.lift, shift, self._inner_terms)) is not None:
                panels = self._each("dual", _panel, rows, tuple(duals))
                border = np.hstack(self.executor.fetch(*self._each("dual", _border_part, rows, tuple(duals))))
                return ProvedDual(panels, border, proved)
        return None

    def _project_on_cone(self, moved: bool, scout: bool) -> None:
        task, lift, known, rows = self.executor.task, self._lift, self._cones, tuple(self.rows)
        state, workers = (rows, tuple(self.iterate), self._nearest_cones), range(len(known))
        products = self._each("multiply", tracking.multiply, *state)
        parts = [task("residual", tracking.residual, lift, known[j], products, j, len(known), block=j) for j in workers]
        if scout and self.lift.dimension > cones.WHOLE_DIMENSION:
            parts = [task("scout", scouting.report, lift, known[0], self._scouts(), parts, block=0)]
        shares = self._each("widen", tracking.widen, *state, tuple(products), parts)
        if len(known) == 1:
            self._cones = [task("cone", tracking.next_cone, lift, known[0], parts, shares, moved, block=0)]
            return
        rotation = task("ritz", tracking.rayleigh_ritz, lift, known[0], shares, block=0)
        pieces = self._each("rotate", tracking.rotate, rows, self._nearest_cones, parts, rotation)
        self._cones = [
            task("cone", tracking.assemble, lift, known[j], rotation, pieces, moved, block=j) for j in workers
        ]

    def _scouts(self) -> Handle:
        task, cone = self.executor.task, self._cones[0]
        scouts = task("scout", scouting.set_out, cone, block=0)
        for _ in range(scouting.DEGREE):
            products = self._each("scout", scouting.multiply, tuple(self.iterate), scouts)
            scouts = task("scout", scouting.advance, self._lift, cone, scouts, products, block=0)
        return scouts

    def _spread(self, cone: Handle) -> None:
        self._cones = [cone] * (min(self.executor.width, len(self.rows)) if self.lift.order >= SPLIT_ORDER else 1)

    @property
    def _nearest_cones(self) -> tuple[Handle, ...]:
        """For each block, its worker's."""
        return tuple(self._cones[i % len(self._cones)] for i in range(len(self.rows)))

    @property
    def _state(self) -> tuple[tuple[Handle, ...], ...]:
        return tuple(self._blocks), tuple(self.iterate), self._nearest_cones

    def _cost_blocks(self, objective: Objective) -> list[Handle]:
        if not isinstance(objective.covariance, DenseCovariance):
            return self._each(
                "cost", _cost_rows, self._lift, tuple(self.rows), self.executor.share(objective.compact())
            )
        # A dense Σ is as large as the iterate, so each worker is sent its own rows only.
        return [self.executor.share(_cost_rows(self.lift, rows, objective), i) for i, rows in enumerate(self.rows)]

    def _each(self, name: str, function: Callable[..., object], *arguments: object) -> list[Handle]:
        """A task for each block. Of an argument that is a tuple, each block gets its own entry."""
        return [
            self.executor.task(name, function, *(a[i] if isinstance(a, tuple) else a for a in arguments), block=i)
            for i in range(len(self.rows))
        ]


def _cost_rows(lift: Lift, rows: slice, objective: Objective) -> Matrix:
    return lift.cost_rows(rows, objective.rows(items_in(rows)))


def _read(lift: Lift, cone: Cone) -> Reading:
    positive = cone.vectors[:, : cone.rank]
    point = positive[2:] @ (positive[0] * cone.values[: cone.rank]) / (lift.scales[0] * lift.scales[2:])
    shift = max(-float(np.linalg.eigvalsh(cone.slack)[0]), 0) * lift.penalty
    return Reading(np.clip(point, 0, 1), cone.dual_border * lift.penalty, shift, cone.rank)


def _panel(rows: slice, dual: Matrix) -> Matrix:
    return np.ascontiguousarray(dual[:, : rows.stop])


def _border_part(rows: slice, dual: Matrix) -> Matrix:
    """Read from the very numbers that were factorised. N is symmetric on its border."""
    return np.vstack([dual[:, :2].T, dual[:, rows].diagonal()], dtype=np.float64)
