"""The caller's side of the tight relaxation: each method is one or two calls on the crew that holds the matrices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pierra_dist.kernels.sdp import cholesky as semidefinite
from pierra_dist.kernels.sdp.cholesky import ProvedDual
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.kernels.sdp.splitting import COST, DUAL, ITERATE, Reading, Splitting, Thin
from pierra_dist.kernels.sdp.steering import Steering
from pierra_dist.kernels.sdp.warm_start import WarmStart
from pierra_dist.model.covariance import DenseCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.parallel import panels
from pierra_dist.parallel.crew import STEP_GRACE, Crew, Member, on_held
from pierra_dist.parallel.placement import tile_rows
from pierra_dist.parallel.tiles import Layout
from pierra_dist.support.arrays import Document, Indices, Matrix, Vector

Stopped = Callable[[], object]
Maker = Callable[[Lift, Clashes, Layout, Member], Splitting]


class Relaxation:
    _iterate_type: type = np.float32

    def __init__(
        self,
        crew: Crew,
        lift: Lift,
        clashes: Clashes,
        objective: Objective,
        block_rows: int | None,
        stopped: Stopped,
        splitting: Maker = Splitting,
    ) -> None:
        """Hand the crew the lift and its tiles of the cost. No process gets more of a dense Σ than that."""
        self.crew, self.lift, self._inner_terms = crew, lift, objective.covariance.inner_terms
        self._layout = Layout.of(lift.order, tile_rows(lift.order, crew.size, block_rows), crew.size)
        crew.run("prepare", partial(_prepare, splitting, lift, clashes, self._layout), stopped)
        self._load_cost(objective, stopped)

    def _load_cost(self, objective: Objective, stopped: Stopped) -> None:
        crew, lift = self.crew, self.lift
        portable = crew.remote and not isinstance(objective.covariance, DenseCovariance)
        readers = lift.cost_readers(objective.compact() if portable else objective, self._layout.blocks)
        panels.load(crew, COST, lift.cost_type, readers, portable, stopped)

    def start(self, items: Indices, anchor: Vector, risk: float, warm: WarmStart, stopped: Stopped) -> None:
        """Begin at the iterate of `warm`. If that has no primal point, lift `anchor`, whose risk is given."""
        lift = self.lift
        if warm.panels:
            readers = warm.readers_for(items, lift.scales, lift.penalty)
            panels.load(self.crew, ITERATE, np.float32, readers, panels.are_stored(warm.panels), stopped)
        if (root := warm.root_for(items, lift.scales)) is None:
            root = lift.lifted(anchor, min(max(risk / lift.risk_scale, 0.5), 2))[:, None]
        self.crew.run("start", on_held(Splitting.start, root, warm.border_for(items, lift.scales)), stopped)

    def resume(self, stored: Document, stopped: Stopped) -> None:
        """Go on from what `document` gave, on any crew. Release 0.1.0 stored whole rows of W, and no momentum."""
        kept, thin = stored["iterate"], stored["thin"]
        panels.load(self.crew, ITERATE, self._iterate_type, panels.readers_of(kept), panels.are_stored(kept), stopped)
        basis, border, values = thin["vectors"][:], thin["border"][:].T, thin["values"][:]
        head, width = thin.get("head", basis[:2])[:], thin.get("width", len(values))
        whole = Thin(basis, head, values, width, border, thin.get("violation", 1.0))
        parts = [replace(whole, basis=basis[rows].copy(), border=border[rows].copy()) for rows in self._layout.owned]
        self.crew.run_each("resume", [on_held(Splitting.resume, part) for part in parts], stopped)

    def document(self, keep: panels.Keep) -> Document:
        parts = self.crew.run("save_basis", _thin)
        thin = {
            "vectors": np.concatenate([part.basis for part in parts]),
            "head": parts[0].head,
            "values": parts[0].values,
            "width": parts[0].width,
            "border": np.concatenate([part.border for part in parts]).T,
            "violation": parts[0].violation,
        }
        return {"iterate": keep(panels.Saving(self.crew, self._layout, ITERATE)), "thin": thin}

    def advance(self, age: int, steps: int, stopped: Stopped, steering: Steering | None = None) -> Reading:
        """Take the steps that follow step number `age`. After Abandoned, this object is of no more use."""
        parts = self.crew.run("project", on_held(Splitting.advance, age, steps, steering), stopped, STEP_GRACE)
        point, border = np.concatenate([part.point for part in parts]), np.vstack([part.dual_border for part in parts])
        return replace(parts[0], point=point[2:], dual_border=border)

    def leading_root(self, columns: int) -> Matrix:
        """At most so many of the leading columns of U, where R = UU'."""
        return np.vstack(self.crew.run("read", partial(_leading_root, columns)))

    def measure_shift(self, stopped: Stopped) -> float:
        return self.crew.run("estimate", on_held(Splitting.measure_shift), stopped)[0]

    def primal_value(self, stopped: Stopped) -> float:
        """An estimate of the relaxation's value from above, which meets the bound only once the iteration is solved.

        R is not quite in P, and that may lower its cost by as much as ‖N‖·‖Y − R‖.
        """
        cost, dual, distance = np.add.reduce(self.crew.run("read", on_held(Splitting.primal_terms), stopped))
        return float(self.lift.penalty * (cost + (dual * distance) ** 0.5))

    def prove(self, shifts: list[float], stopped: Stopped) -> ProvedDual | None:
        """The current dual point, with the first of `shifts` under which it is proved."""
        return self.crew.run("certify", partial(semidefinite.prove, shifts, self._inner_terms), stopped)[0]

    def take_dual(self) -> panels.Saving:
        """The dual point that was just proved. The members drop it once it is saved."""
        return panels.Saving(self.crew, self._layout, DUAL, drop=True)


def _prepare(splitting: Maker, lift: Lift, clashes: Clashes, layout: Layout, member: Member) -> None:
    member.held = splitting(lift, clashes, layout, member)


def _leading_root(columns: int, member: Member) -> Matrix:
    thin = _thin(member)
    return thin.root(thin.basis)[:, :columns]


def _thin(member: Member) -> Thin:
    state: Splitting = member.held
    return state.thin
