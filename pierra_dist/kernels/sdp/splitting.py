"""Douglas-Rachford splitting on the tight relaxation, as one member of a crew sees it.

With R the projection of the iterate W on the cone K, one step is

    T = 2R − W − C/β,      Y = the projection of T on P,      W += relaxation·(Y − R),

and N = β(Y − T) is a dual point at every step. P's constraints touch disjoint entries, so Pierra's independent
projections on them are one pass over the tiles, in place. R is the positive part of ΠWΠ. It has a low rank, and is
held as a thin basis X with its Ritz values, which ritz.py moves on from step to step.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.kernels.sdp.face import Face, Projection
from pierra_dist.kernels.sdp.lift import Lift, outer_border, set_border
from pierra_dist.kernels.sdp.ritz import SPARE, WHOLE_DIMENSION, Products, Rotation, rayleigh_ritz
from pierra_dist.kernels.sdp.steering import Steering
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.panels import Holding
from pierra_dist.parallel.placement import SMALL_ORDER
from pierra_dist.parallel.tiles import Layout, Share, Tile, Tiled, add_product
from pierra_dist.support.arrays import Mask, Matrix, Vector, spans
from pierra_dist.support.compiled import compiled, wait_until_ready

RELAXATION = 1.6
COST, ITERATE, DUAL = "cost", "iterate", "dual"
"""The names of the matrices C/β, W and N."""
_FIRST_WIDTH = 2
"""The first basis has this × sqrt(the face's dimension) vectors."""
_FIRST_SEARCHES = 2
_LANCZOS_STEPS = 40
_REALIGN_EVERY = 10
"""Rounding lets the basis drift out of the face, so it is projected again after this many steps."""


@dataclass(frozen=True, eq=False)
class Thin:
    """The splitting's state apart from the tiles. A member has only its own rows of `basis` and `border`."""

    basis: Matrix
    """X and then the momentum. They are orthonormal and lie in the face."""
    head: Matrix
    """The first two rows of the basis, which every member needs for its rows of R's border."""
    values: Matrix
    """The Ritz values of the basis, largest first."""
    width: int
    """How many vectors X has."""
    border: Matrix
    """The border of W."""
    violation: float
    """An estimate of how far the least eigenvalue of (C − N)/β lies below 0."""

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values[: self.width] > 0))

    def root(self, rows: Matrix) -> Matrix:
        """Some rows of U, where R = UU', given those rows of the basis."""
        return np.asarray(rows[:, : self.rank] * np.sqrt(self.values[: self.rank]))


@dataclass(frozen=True, eq=False)
class Reading:
    """Estimates that are read from the iterate's border. None of them is certified."""

    steps: int
    point: Vector
    """The relaxed solution, after two entries for the rows 0 and 1."""
    dual_border: Matrix
    shift: float
    """An estimate of the δ that makes C − N + δI semidefinite on the face."""
    rank: int


class Splitting(Holding):
    thin: Thin

    def __init__(self, lift: Lift, clashes: Clashes, layout: Layout, member: Member) -> None:
        super().__init__(Share(layout, member.rank), {})
        self.lift, self._own = lift, self.share.own
        self._project_on_face = Projection(lift.face, layout.owned, member.rank)
        self._zeros = self._find_zeros(member, clashes)
        self._cost_border, self._steering = lift.in_steps(lift.cost_border), Steering()

    def start(self, member: Member, root: Matrix, dual_border: Matrix) -> None:
        """Begin at W = UU' − (C − N)/β, which is a fixed point if U and N are optimal. U is `root`, put on the face.

        The cost has been loaded, and so has N/β as the iterate, unless N is 0 off its border.
        """
        root, iterate = self._project_on_face(member, root[self._own]), self.matrices.setdefault(ITERATE, {})
        head = member.decide([root[:2] if member.rank == 0 else 0], np.asarray)
        border = outer_border(root, head) + (self.lift.in_steps(dual_border) - self._cost_border)[self._own]
        near, near_border = self.share.gather(member, root.astype(np.float32), border)
        for tile in self.share.tiles:
            entries = near[tile.near_rows] @ near[tile.near_columns].T
            entries -= self.matrices[COST][tile.place]
            entries += iterate.get(tile.place, 0)
            set_border(entries, tile, near_border[tile.near_rows])
            iterate[tile.place] = entries
        basis = self._first_basis(member, root)
        self.thin = Thin(basis, basis[:0], np.zeros(basis.shape[1], np.float32), basis.shape[1], border, 0.0)
        for _ in range(1 if self.lift.dimension <= WHOLE_DIMENSION else _FIRST_SEARCHES):
            self.retrack(member, self.thin.border)

    def retrack(self, member: Member, border: Matrix) -> None:
        """Move the basis on to an iterate whose tiles were set from outside, given the own rows of its border."""
        product = self.share.multiply(member, self.matrices[ITERATE], self.thin.basis[:, : self.thin.width])
        self._track(member, product, border, estimate=False)

    def resume(self, member: Member, thin: Thin) -> None:
        """Go on from a checkpoint, whose iterate has been loaded."""
        self.thin = thin

    def advance(self, member: Member, age: int, steps: int, steering: Steering | None = None) -> Reading:
        """Take the steps that follow step number `age`, or fewer if the run is to stop."""
        taken, stop, self._steering = 0, False, steering or Steering()
        while taken < steps and not stop:
            taken += 1
            stop = self._step(member, estimate=taken == steps)
            if (age + taken) % _REALIGN_EVERY == 0:
                self.thin.basis[:] = self._project_on_face(member, self.thin.basis)
        cone, dual, _ = self._borders()
        point = np.clip(cone[:, 0] / (self.lift.scales[0] * self.lift.scales[self._own]), 0, 1)
        return Reading(taken, point, dual * self.lift.penalty, self.thin.violation * self.lift.penalty, self.thin.rank)

    def form_dual(self, member: Member) -> Tiled:
        """The tiles of N. Off the border they are at least 0 by construction, except where P holds an entry at 0."""
        penalty = self.lift.penalty
        dtype = np.float32 if 1e-15 < penalty < 1e15 else np.float64
        dual = {tile.place: np.multiply(entries, penalty, dtype=dtype) for tile, _, entries in self._duals(member)}
        self.matrices[DUAL] = dual
        return dual

    def measure_shift(self, member: Member) -> float:
        """A closer estimate of the δ that the dual point needs, by Lanczos's method. It costs about one step.

        The estimate of a step sees only the basis, and so misses the positive eigenvalues that are not in it yet.
        """
        slack = Tiled()
        for tile, _, dual in self._duals(member):
            slack[tile.place] = np.subtract(self._cost(tile), dual, out=dual)
        weights = np.random.default_rng(0).standard_normal((self.thin.basis.shape[1],)).astype(np.float32)
        vector = self.thin.basis @ weights[:, None] / np.linalg.norm(weights)
        vectors, reduced = vector, np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS))
        for step in range(_LANCZOS_STEPS):
            image: Matrix = self._project_on_face(member, self.share.multiply(member, slack, vector).astype(float))
            overlaps, rest = member.decide([vectors.T @ image, np.vdot(image, image)], _remainder)
            reduced[step, : step + 1] = overlaps[:, 0]
            if not rest:
                break
            vector = np.asarray((image - vectors @ overlaps) / rest, dtype=np.float32)
            vectors = np.hstack([vectors, vector])
        return max(-float(np.linalg.eigvalsh(reduced)[0]), self.thin.violation) * self.lift.penalty

    def primal_terms(self, member: Member) -> Vector:
        """This member's terms of C•R/β, ‖N/β‖² and ‖Y − R‖²."""
        total = np.zeros(3)
        for tile, cone, dual in self._duals(member):
            cost = self._cost(tile)
            move = cone - self.matrices[ITERATE][tile.place] - cost + dual
            terms = [np.einsum("ij,ij", *pair, dtype=np.float64) for pair in ((cost, cone), (dual, dual), (move, move))]
            total += np.multiply(terms, 1 if tile.on_diagonal else 2)
        return total

    def _step(self, member: Member, estimate: bool) -> bool:
        """Update each tile, and multiply it by X while it is in the cache. The answer is whether to stop."""
        thin, next_border = self.thin, self._borders()[2]
        near, border = self.share.gather(member, thin.basis[:, : thin.width], next_border)
        product, root = np.zeros(near.shape, np.float32), thin.root(near)
        reflect = _reflect if self.lift.order >= SMALL_ORDER else _reflect_in_numpy
        pull, anchor = np.float32(self._steering.pull), self._steering.anchor
        for tile, zeros, cone in self._cones(member, root):
            entries = self.matrices[ITERATE][tile.place]
            reflect(entries, cone, self.matrices[COST][tile.place], zeros, np.float32(RELAXATION), pull)
            if pull:
                rows = np.flatnonzero(anchor[tile.rows])
                entries[rows] += np.outer(pull * anchor[tile.rows][rows], anchor[tile.columns])
            set_border(entries, tile, border[tile.near_rows])
            add_product(product, tile, entries, near)
        return self._track(member, self.share.add_up(member, product), next_border, estimate)

    def _track(self, member: Member, product: Matrix, border: Matrix, estimate: bool) -> bool:
        """Move the basis on to the iterate W, given the member's own rows of WX and of W's border."""
        thin = self.thin
        vectors, momentum = thin.basis[:, : thin.width], thin.basis[:, thin.width :]
        # Under a Σ of low rank, W changes mostly within X. That part must go before the residuals are scaled up.
        xwx = member.decide([vectors.T @ product], _symmetric_part)
        residuals = self._project_on_face(member, product - vectors @ xwx)
        spans_face = thin.width >= self.lift.dimension
        images = residuals[:, :0] if spans_face else self.share.multiply(member, self.matrices[ITERATE], residuals)
        shares = [thin.basis.T @ thin.basis, thin.basis.T @ residuals, residuals.T @ residuals]
        shares += [momentum.T @ images, residuals.T @ images]
        pull = self._steering.pull
        shares.append(self._steering.anchor[self._own] @ vectors if pull else np.zeros(thin.width))

        def rotated(rotation: Rotation, rows: slice) -> Matrix:
            basis = thin.basis[rows] @ rotation.of_basis
            if not spans_face:
                basis += residuals[rows] @ rotation.of_residuals
            return np.asarray(basis)

        def conclude(*sums: Matrix) -> tuple[Rotation, Matrix, float, bool]:
            rotation = rayleigh_ritz(Products(xwx, *sums[:-1]), thin.values, self.lift.dimension)
            stop = member.should_stop()
            violation = (
                _violation(thin.values[: thin.width], xwx, pull, sums[-1]) if estimate or stop else thin.violation
            )
            return rotation, rotated(rotation, slice(2)), violation, stop

        rotation, head, violation, stop = member.decide(shares, conclude)
        self.thin = Thin(rotated(rotation, slice(None)), head, rotation.values, rotation.width, border, violation)
        return stop

    def _cost(self, tile: Tile) -> Matrix:
        """A tile of C/β with its border, which the steps do not read from the tiles."""
        entries = self.matrices[COST][tile.place]
        set_border(entries, tile, self._cost_border[tile.rows])
        return entries

    def _borders(self) -> tuple[Matrix, Matrix, Matrix]:
        """The member's own rows of the borders of R, of N/β and of the next iterate."""
        thin, steering = self.thin, self._steering
        cone = outer_border(thin.root(thin.basis), thin.root(thin.head))
        reflected = 2 * cone - thin.border - self._cost_border[self._own]
        projected = self.lift.project_border(steering.with_reserves(reflected, self._own, self.lift.penalty), self._own)
        following = thin.border + RELAXATION * (projected - cone)
        if steering.pull:
            following += steering.pull * (
                outer_border(steering.anchor[self._own, None], steering.anchor[:2, None]) - cone
            )
        return cone, projected - reflected, following

    def _find_zeros(self, member: Member, clashes: Clashes) -> list[Matrix]:
        """For each tile, a packed bit for each entry. It is set where P holds the entry at 0."""
        near, tiles = self.share.near_rows, self.share.tiles
        # The first two rows stand for no item. Their bits mean nothing, because the border is projected apart.
        clashing, found = clashes.among(np.maximum(near - 2, 0), member.check), []
        for tile, conflicts in zip(tiles, self.lift.conflicts_in(tiles), strict=True):
            zeros = clashing[tile.near_rows, tile.near_columns]
            zeros[conflicts] = True
            found.append(np.packbits(zeros, axis=1))
        return found

    def _cones(self, member: Member, root: Matrix) -> Iterator[tuple[Tile, Mask, Matrix]]:
        """Each tile, where P holds it at 0, and its entries of R = root·root', which last only until the next tile."""
        scratch = np.empty(self.share.layout.blocks[0].stop ** 2, np.float32)
        for tile, bits in zip(self.share.tiles, self._zeros, strict=True):
            member.check()
            zeros = np.unpackbits(bits, axis=1, count=tile.shape[1]).view(bool)
            cone = scratch[: tile.shape[0] * tile.shape[1]].reshape(tile.shape)
            yield tile, zeros, np.matmul(root[tile.near_rows], root[tile.near_columns].T, out=cone)

    def _duals(self, member: Member) -> Iterator[tuple[Tile, Matrix, Matrix]]:
        """Each tile with its entries of R and of N/β."""
        root, border = self.share.gather(member, self.thin.root(self.thin.basis), self._borders()[1])
        for tile, zeros, cone in self._cones(member, root):
            dual = self.matrices[ITERATE][tile.place] - 2 * cone
            dual += self.matrices[COST][tile.place]
            dual *= zeros | (dual > 0)
            set_border(dual, tile, border[tile.near_rows])
            yield tile, cone, dual

    def _first_basis(self, member: Member, root: Matrix) -> Matrix:
        """An orthonormal basis in the face that holds the columns of `root`, with random vectors beside them."""
        order, dimension = self.lift.order, self.lift.dimension
        wanted = dimension if dimension <= WHOLE_DIMENSION else int(_FIRST_WIDTH * dimension**0.5)
        wanted = min(max(wanted, root.shape[1] + SPARE), dimension)
        noise = np.random.default_rng(0).random((order, wanted + 3), np.float32)[self._own] - 0.5
        vectors = self._project_on_face(member, np.column_stack([root, noise / order]))
        whitening = member.decide([vectors.T @ vectors], partial(_leading_axes, wanted))
        return self._project_on_face(member, vectors @ whitening).astype(np.float32)


def _symmetric_part(matrix: Matrix) -> Matrix:
    return np.asarray((matrix + matrix.T) / 2)


def _leading_axes(count: int, gram: Matrix) -> Matrix:
    squares, axes = np.linalg.eigh(gram)
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[-count:]
    return np.asarray(axes[:, kept] / np.sqrt(squares[kept]))


def _remainder(overlaps: Matrix, square: float) -> tuple[Matrix, float]:
    """A vector's overlaps with orthonormal ones, and the length of the rest, or 0 if that is lost in rounding."""
    rest = square - float(np.vdot(overlaps, overlaps))
    return overlaps, rest**0.5 if rest > 1e-5 * square else 0.0


def _violation(values: Matrix, xwx: Matrix, pull: float, anchor: Vector) -> float:
    """How far (C − N)/β = (R − W) − (Y − R) reaches below 0 within X. `anchor` is X'u.

    The step just taken was relaxation·(Y − R) + pull·(uu' − R), which gives Y − R.
    """
    move = xwx - np.diag(values) - pull * (np.outer(anchor, anchor) - np.diag(np.maximum(values, 0)))
    slack = np.diag(np.maximum(-values, 0)) - move / RELAXATION
    return max(-float(np.linalg.eigvalsh(slack)[0]), 0.0)


@compiled(fastmath={"contract", "nnan", "nsz"})
def _reflect(
    iterate: Matrix, cone: Matrix, cost: Matrix, zeros: Mask, relaxation: np.float32, pull: np.float32
) -> None:
    """W += relaxation·(Y − R) − pull·R in place, where Y is max(2R − W − C/β, 0), or 0 at the `zeros`."""
    for i in range(cone.shape[0]):
        for j in range(cone.shape[1]):
            r, w = cone[i, j], iterate[i, j]
            move = max(r - w - np.float32(cost[i, j]), -r)
            iterate[i, j] = w + relaxation * (-r if zeros[i, j] else move) - pull * r


def _reflect_in_numpy(
    iterate: Matrix, cone: Matrix, cost: Matrix, zeros: Mask, relaxation: np.float32, pull: np.float32
) -> None:
    """The same, for an SDP that is over before Numba would have loaded."""
    for rows in spans(len(cone), 64):
        projected = np.maximum(2 * cone[rows] - iterate[rows] - cost[rows].astype(np.float32), 0)
        iterate[rows] += relaxation * (projected * ~zeros[rows]) - (relaxation + pull) * cone[rows]


def await_kernels(order: int, seconds_left: float, stopped: Callable[[], object]) -> bool:
    """Wait until the kernels for an SDP of this order are compiled. Return False if the run is stopped first."""
    return order < SMALL_ORDER or wait_until_ready(_reflect, seconds_left, stopped)


def warm_up() -> None:
    """Compile or load the kernels of a large SDP."""
    for cost_type in (np.float32, np.float64):
        iterate, cone, cost, zeros = (np.zeros((1, 1), kind) for kind in (np.float32, np.float32, cost_type, bool))
        _reflect(iterate, cone, cost, zeros, np.float32(1), np.float32(0))
    Face(sp.csr_array(np.ones((1, 1))), sparse=True).solve(np.zeros((1, 1)))
