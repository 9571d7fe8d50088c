"""Prove a dual matrix N feasible: it has the right signs, and with H = C̃ − N, H + δI is semidefinite on B̃u = 0.

Here u = s∘(ζ, 1, x), C̃ = C/ss' and B̃ = [0, −b, A]/s. For any Λ, u'(B̃'Λ + Λ'B̃)u = 0, so it is enough that
M = H + δI − B̃'Λ − Λ'B̃ is semidefinite. That follows if Cholesky's method succeeds on the computed M less a multiple
of I that covers all rounding, its own included (Rump's test). One matrix is built, and all is done in its place.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import FLOOR, Mask, Matrix, Sparse, Vector, factorises, gamma
from pierra_dist.checker.steps.clashes import ruled_out_orders
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.twins import twin_equations

_STRIP = 96  # rows at a time, few enough to stay in the cache


def require_dual_feasible(step: Fields, scope: Scope, risk_scale: float | None, scales: Vector, shift: float) -> Matrix:
    """Returns the three parts of N that the bound is made of: row 0, row 1 and the diagonal.

    A quadratic cost has no `risk_scale`. Its C holds Q itself and has C₀₀ = 0, and ζ = 1 is one more equation.
    """
    matrix, border, error = _slack_matrix(step, scope, risk_scale, scales)
    norm = float(np.linalg.norm(matrix))
    if not norm < math.inf:
        step.reject("panels", "the dual is not finite, or the cost matrix overflows")
    equations = _equations(step, scope, scales, fixes_zeta=risk_scale is None)
    error += gamma(4) * norm + _remove_equations(matrix, equations, norm / math.sqrt(len(matrix)))
    error += gamma(len(matrix) + 8) * (abs(matrix.diagonal()) + abs(shift)).sum() + FLOOR
    np.fill_diagonal(matrix, matrix.diagonal() + (shift - error))
    if not factorises(matrix):
        step.reject("panels", f"the dual is not feasible: with the shift {shift:.3g}, C − N is not shown semidefinite")
    return border


def _slack_matrix(step: Fields, scope: Scope, risk_scale: float | None, scales: Vector) -> tuple[Matrix, Matrix, float]:
    """Returns H, the first two rows and the diagonal of N, and a bound on the norm of C̃'s rounding error."""
    costs, order = scope.costs, len(scales)
    items = np.concatenate([[-1, -1], scope.items])
    weights = 1 / (scales if risk_scale is None else scales * math.sqrt(2 * risk_scale))
    column = np.concatenate([[risk_scale or 0, 0], costs.mean[scope.items]]) / (2 * scales[0] * scales)
    ruled_out = ruled_out_orders(step, scope)
    matrix, border = np.empty((order, order)), np.zeros((3, order))
    for rows, dual in _strips(step, order):
        left = slice(rows.stop)
        _require_signs(step, scope, ruled_out, rows.start, dual)
        border[0, rows], border[2, rows] = dual[:, 0], dual.diagonal(rows.start)
        border[1, rows] = dual[:, 1] if rows.stop > 1 else 0
        strip = costs.scaled_block(items[rows], items[left], weights[rows], weights[left])
        strip[:, 0] = column[rows]
        strip -= dual
        strip[:, rows] = np.tril(strip[:, rows]) + np.tril(strip[:, rows], -1).T
        matrix[rows, left], matrix[left, rows] = strip, strip.T
    spread = costs.deviations[scope.items] * weights[2:]
    error = gamma(costs.inner_terms + 10) * (spread @ spread) + 2 * gamma(2) * np.linalg.norm(column)
    return matrix, border, float(error)


def _strips(step: Fields, order: int) -> Iterator[tuple[slice, Matrix]]:
    """Yields a few rows of N at a time, up to the diagonal. What lies above it is set to 0."""
    panels, start = step.sequence("panels"), 0
    for position in range(len(panels)):
        panel = panels.array(position, (None, None))
        stop = start + len(panel)
        if panel.shape[1] != stop or stop > order:
            panels.reject(position, f"the shape {panel.shape} does not fit a dual of order {order} from row {start} on")
        for first in range(start, stop, _STRIP):
            rows = slice(first, min(first + _STRIP, stop))
            strip = panel[first - start : rows.stop - start, : rows.stop].astype(np.float64)
            strip[:, rows] = np.tril(strip[:, rows])
            yield rows, strip
        start = stop
    if start != order:
        step.reject("panels", f"the dual has {start} rows, but needs {order}")


def _require_signs(step: Fields, scope: Scope, ruled_out: Mask, start: int, dual: Matrix) -> None:
    """An entry for two items may be negative only if they conflict or clash."""
    rows, columns = np.divmod(np.flatnonzero(dual < 0), dual.shape[1])
    pairs = (columns >= 2) & (columns < rows + start)
    rows, columns = rows[pairs] + start - 2, columns[pairs] - 2
    clash = ruled_out[rows, columns] & ruled_out[columns, rows]
    first, second = scope.items[rows[~clash]], scope.items[columns[~clash]]
    for pair in np.flatnonzero(~scope.feasible.conflict(first, second))[:1]:
        names = f"{scope.feasible.item_noun}s {second[pair]} and {first[pair]}"
        step.reject("panels", f"the dual is negative for the {names}, which a solution may use together")


def _equations(step: Fields, scope: Scope, scales: Vector, fixes_zeta: bool) -> Sparse:
    """The scaled equations B̃, without its empty rows."""
    right = scope.feasible.right
    border = sp.csc_array(np.column_stack([np.zeros(len(right)), -right]))
    rows = sp.hstack([border, scope.feasible.matrix[:, scope.items]], format="csc").tocsr()
    twins = twin_equations(step, scope)
    rows = sp.vstack([rows, sp.hstack([sp.csr_array((twins.shape[0], 2)), twins])], format="csr")
    if fixes_zeta:
        rows = sp.vstack([rows, sp.csr_array(np.pad([[1.0, -1.0]], ((0, 0), (0, len(scope.items)))))], format="csr")
    rows.data /= scales[rows.indices]
    return rows[np.flatnonzero(np.diff(rows.indptr))]


def _remove_equations(matrix: Matrix, equations: Sparse, typical: float) -> float:
    """Subtract B̃'Λ + Λ'B̃ from the lower triangle of H. Returns a bound on the norm of the rounding error."""
    if not equations.shape[0]:
        return 0.0
    multipliers, columns = _choose_multipliers(matrix, equations, typical), equations.T.tocsr()
    for start in range(0, len(matrix), _STRIP):
        rows = slice(start, start + _STRIP)
        product = columns[rows] @ multipliers
        matrix[rows, : rows.stop] -= product[:, : rows.stop]
        matrix[start:, rows] -= product[:, start:].T
    doubts = np.sqrt(equations.power(2) @ gamma(np.diff(columns.indptr) + 4) ** 2)
    return float(2 * (doubts + FLOOR) @ (np.sqrt(np.einsum("ij,ij->i", multipliers, multipliers)) + FLOOR))


def _choose_multipliers(matrix: Matrix, equations: Sparse, typical: float) -> Matrix:
    """The Λ that makes M = ΠHΠ + δI + typical·(I − Π), where Π projects on B̃u = 0. The proof holds for any other.

    With G = (B̃B̃')⁻¹ it is G·(B̃H − (B̃HB̃'G + typical·I)·B̃/2). A slight ridge lets rows depend on each other.
    """
    gram = equations @ equations.T
    ridge = sp.diags_array(1e-13 * gram.diagonal() + (gram.diagonal() == 0))
    try:
        solve = splu(sp.csc_array(gram + ridge), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return np.zeros(equations.shape)
    product = equations @ matrix
    inner = solve(equations @ product.T) + typical * np.eye(len(product))
    product -= (equations.T @ (inner / 2)).T
    return np.ascontiguousarray(solve(product))
