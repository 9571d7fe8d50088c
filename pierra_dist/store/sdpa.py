"""Write the root relaxation in SDPA's sparse format, for other solvers.

Interior-point solvers need an interior point and independent constraints. So the file's first block is R in Z = VRV',
where V is a sparse basis of the face, and constraints that follow from the equations are left out. The second block
holds a slack for each entry of Z that must be at least 0. The format maximises, so its objective is minus the cost.
"""

import os
from typing import IO

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.kernels.sdp.lift import Lift
from pierra_dist.kernels.sdp.twins import find_twins
from pierra_dist.model.objective import Objective, QuadraticObjective
from pierra_dist.model.problem import Problem
from pierra_dist.model.region import HasEquations
from pierra_dist.store.base.places import StoreError
from pierra_dist.support.arrays import NEGLIGIBLE, Indices, Matrix, Sparse, spans
from pierra_dist.support.whole_files import whole_file

_MOST_ORDER, _MOST_EQUATIONS, _MOST_ENTRIES = 2500, 12_000, 10**8
_AT_ONCE = 2000


def export_relaxation(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write the SDP that `bound_only` solves as a .dat-s file. Its optimal value is minus the relaxation's."""
    lift, objective = _lift_of(problem)
    basis = _face_basis(lift.face.equations.toarray())
    if basis.nnz**2 / 2 > _MOST_ENTRIES:
        raise InputError(f"the relaxation is too large to export: it has about {basis.nnz**2 / 2:.1e} entries")
    cost = np.zeros((lift.order, lift.order))
    cost[2:, 2:] = objective.rows(np.arange(lift.order - 2)) / (2 * lift.risk_scale)
    cost[0] = cost[:, 0] = lift.cost_border[:, 0]
    equations, right, inequalities = _constraints(lift, basis)
    dimension, count, slacks = basis.shape[1], len(right), inequalities.shape[0]
    blocks = f"2\n{dimension} {-slacks}" if slacks else f"1\n{dimension}"
    head = f"* Pierra's root relaxation. The optimal value is minus the bound.\n{count + slacks}\n{blocks}\n"
    negated = sp.csr_array(np.triu(-(basis.T @ cost @ basis)).reshape(1, -1))
    try:
        with whole_file(path) as file:
            file.write((head + " ".join(f"{value:.17g}" for value in [*right, *[0] * slacks]) + "\n").encode())
            _write_entries(file, sp.vstack([negated, equations, inequalities], format="coo"), dimension)
            file.writelines(f"{count + slack} 2 {slack} {slack} -1\n".encode() for slack in range(1, slacks + 1))
    except OSError as error:
        raise StoreError(f"cannot write the relaxation to {path}: {error.strerror or error}") from None


def _lift_of(problem: Problem) -> tuple[Lift, Objective]:
    """The lift without scaling, except that the risk is measured in units of a typical solution's risk."""
    if not isinstance(problem, Problem):
        raise InputError(f"the first argument must be a Problem, not {type(problem).__name__}")
    region = problem.feasible.region()
    if not (isinstance(region, HasEquations) and len(region.items)):
        raise InputError("this problem has no SDP to export: that needs a set with equations, and something to choose")
    if len(region.items) > _MOST_ORDER:
        raise InputError(f"the relaxation is too large to export: its order is {len(region.items) + 2:,}")
    objective, risk_scale = Objective.of(problem).over(region.items), 0.5
    if not isinstance(objective, QuadraticObjective):
        solution = region.cheapest(objective.mean)
        solution = np.arange(len(region.items)) if solution is None else solution
        risk_scale = max(objective.omega * objective.std(solution), 0.05 * abs(objective.cost(solution)))
        risk_scale = risk_scale if risk_scale > NEGLIGIBLE else 1.0
    return Lift.of(objective, region, np.ones(len(region.items) + 2), risk_scale, find_twins(region)), objective


def _face_basis(equations: Matrix) -> Sparse:
    """Solve the equations for some of the unknowns. For a network this gives its fundamental cycles."""
    count, order = equations.shape
    triangle, columns = la.qr(equations, mode="r", pivoting=True)
    basis = np.zeros((order, order - count))
    basis[columns[count:]] = np.eye(order - count)
    basis[columns[:count]] = -la.solve_triangular(triangle[:, :count], triangle[:, count:])
    return sp.csr_array(np.where(abs(basis - np.rint(basis)) < 1e-12, np.rint(basis), basis))


def _constraints(lift: Lift, basis: Sparse) -> tuple[Sparse, Matrix, Sparse]:
    """Independent equations with their right sides, and the entries of Z that they do not settle."""
    zeros, binary = sp.triu(lift.conflicts).tocoo(), np.flatnonzero(lift.binary)
    links = _entries(basis, np.ones_like(binary), binary) - _entries(basis, binary, binary)
    corner = _entries(basis, np.array([0]), np.array([1]))
    equations = sp.vstack([corner, links, _entries(basis, zeros.row + 2, zeros.col + 2)], format="csr")
    if equations.shape[0] > _MOST_EQUATIONS:
        raise InputError(f"the relaxation is too large to export: it has {equations.shape[0]:,} equations")
    factor, order, rank, _ = la.lapack.dpstrf((equations @ equations.T).toarray(), tol=1e-9, lower=True)
    kept = order[:rank] - 1
    equations, factor = equations[kept], np.tril(factor[:rank, :rank])

    first, second = np.triu_indices(lift.order, 1)
    is_implied = (first == 1) & lift.binary[second] | (first == 0) & lift.is_quadratic
    first, second, parts = first[~is_implied], second[~is_implied], [equations[:0]]
    for some in spans(len(first), _AT_ONCE):
        rows = _entries(basis, first[some], second[some])
        settled = la.solve_triangular(factor, (equations @ rows.T).toarray(), lower=True, check_finite=False)
        parts.append(rows[(settled**2).sum(axis=0) < (1 - 1e-9) * (rows * rows).sum(axis=1)])
    return equations, (kept == 0).astype(float), sp.vstack(parts, format="csr")


def _entries(basis: Sparse, first: Indices, second: Indices) -> Sparse:
    """For each pair (i, j), the upper triangle of the symmetric F with F•R = Zᵢⱼ, row after row."""
    dimension, left = basis.shape[1], basis[first].tocoo()
    right = basis[second[left.row]].tocoo()
    down, across = left.col[right.row].astype(np.int64), right.col.astype(np.int64)
    values = left.data[right.row] * right.data * np.where(down == across, 1, 0.5)
    places = left.row[right.row], np.minimum(down, across) * dimension + np.maximum(down, across)
    return sp.csr_array((values, places), shape=(len(first), dimension**2))


def _write_entries(file: IO[bytes], matrices: Sparse, dimension: int) -> None:
    used = np.flatnonzero(matrices.data)
    for some in spans(len(used), 100 * _AT_ONCE):
        down, across = np.divmod(matrices.col[used[some]], dimension)
        columns = matrices.row[used[some]], down + 1, across + 1, matrices.data[used[some]]
        lines = zip(*(column.tolist() for column in columns), strict=True)
        file.write("".join(f"{number} 1 {i} {j} {value!r}\n" for number, i, j, value in lines).encode())
