"""Σ from a file: whole, or as a factor plus a diagonal."""

import math
from typing import Any

import numpy as np
import polars as pl
import scipy.linalg
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.definiteness import admit_dense, admit_sparse
from pierra_dist.readers.tables.array_files import Shape, array_form, read_array, shape_text
from pierra_dist.readers.tables.columns import ARCS, plain_name
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import FileName, Hints, blaming
from pierra_dist.readers.tables.formats import read_table
from pierra_dist.readers.tables.matrices import Grid, counts_up, order_of
from pierra_dist.readers.tables.numbers import numbers
from pierra_dist.support.arrays import Matrix, Vector
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, quoted

log = Notes(__name__)

_DIGITS = r"(?<whole>[0-9]*)(?:[.,](?<fraction>[0-9]*))?(?:[eE](?<power>[+-]?[0-9]+))?$"


def read_covariance(name: FileName, costs: Costs, hints: Hints) -> Any:
    """Read Σ in the costs' order, dense or sparse as the file has it.

    A Σ that was saved as text is checked here, and returned as a Covariance, because only the text shows how it was
    rounded.
    """

    def require_square(shape: Shape) -> None:
        if shape != (costs.count, costs.count):
            hint = "; give variances alone with --diagonal" if math.prod(shape) == costs.count else ""
            raise InputError(f"{name} is {shape_text(shape)}, but {costs}; Σ needs a row and a column for each{hint}")

    matrix, how, cells = read_array(name, require_square), f"in the order of {costs.name}", None
    if matrix is None:
        matrix, cells, how = _square_table(name, costs, hints)
    if not sp.issparse(matrix):
        require_local_memory(8 * costs.count**2, f"{name}: checking a dense covariance of {shape_text(matrix.shape)}")
    log.info("%s: a %s covariance of %s, %s", name, _form(matrix), shape_text(matrix.shape), how)
    if cells is None and costs.rows is not None:
        matrix = (sp.csr_array(matrix) if sp.issparse(matrix) else np.asarray(matrix[:]))[costs.rows][:, costs.rows]
    if cells is None and array_form(name) not in ("mtx", "mm"):
        return matrix
    with blaming(name):
        if sp.issparse(matrix):
            return admit_sparse(matrix, _rounding(sp.csr_array(matrix, dtype=np.float64), None))
        matrix = matrix.astype(np.float64, copy=False)
        independent = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
        return matrix if independent else admit_dense(matrix, _rounding(matrix, cells))


def read_quadratic(name: FileName, costs: Costs, hints: Hints) -> Any:
    """Read the matrix of a quadratic cost in the costs' order, from any form that a covariance may have."""

    def require_square(shape: Shape) -> None:
        if shape != (costs.count, costs.count):
            raise InputError(f"{name} is {shape_text(shape)}, but {costs}; it needs a row and a column for each")

    matrix, how = read_array(name, require_square), f"in the order of {costs.name}"
    if matrix is None:
        matrix, _, how = _square_table(name, costs, hints)
    else:
        matrix = sp.csr_array(matrix) if sp.issparse(matrix) else np.asarray(matrix[:])
        matrix = matrix if costs.rows is None else matrix[costs.rows][:, costs.rows]
    log.info("%s: a %s quadratic cost of %s, %s", name, _form(matrix), shape_text(matrix.shape), how)
    return matrix


def read_factor(name: FileName, costs: Costs, hints: Hints) -> Any:
    refused = {*ARCS["mean"][0], *ARCS["variance"][0], "diagonal"}
    factor, how = _rows_by_cost(name, costs, hints, refused, "a factor has only loadings, and --diagonal the variances")
    log.info("%s: a %s factor of %s, %s", name, _form(factor), shape_text(factor.shape), how)
    return factor


def read_diagonal(name: FileName, costs: Costs, hints: Hints) -> Matrix:
    diagonal, how = _rows_by_cost(name, costs, hints, {*ARCS["std"][0]}, "a diagonal holds variances, so square it")
    if diagonal.shape[1] != 1:
        raise InputError(f"{name} is {shape_text(diagonal.shape)}, but a diagonal is one column of variances")
    log.info("%s: %s, %s", name, counted(costs.count, "variance"), how)
    return np.ravel(diagonal.toarray() if sp.issparse(diagonal) else diagonal)


def _rounding(matrix: Any, cells: pl.Series | None) -> Vector:
    """How much may be added to each variance to make up for the rounding of a matrix that was saved as text.

    An entry is off by up to half its last place, whether the file keeps a number of decimals or of significant digits.
    Such errors move the eigenvalues by about twice the norm of a row of them. No more than 1 % of the matrix's norm is
    ever put down to rounding, so that a wrong matrix of small whole numbers is still refused.
    """
    sizes = abs(matrix)
    entries = sizes.data if sp.issparse(sizes) else sizes.ravel(order="K")
    shown = pl.Series(entries).cast(pl.String).str.strip_suffix(".0") if cells is None else cells
    parts = shown.gather_every(1 + len(shown) // 100_000).str.extract_groups(_DIGITS).struct.unnest().fill_null("")
    decimals = (parts["fraction"].str.len_chars() - parts["power"].cast(pl.Int32, strict=False).fill_null(0)).to_numpy()
    digits = (parts["whole"] + parts["fraction"]).str.strip_chars_start("0").str.len_chars().to_numpy().astype(int)
    if not entries.any() or not np.isfinite(entries).all():
        return np.zeros(matrix.shape[0])
    norm = float(scipy.linalg.norm(entries))
    exponents = np.floor(np.log10(entries, where=entries > 0, out=np.full(len(entries), -np.inf)))
    entries[:] = (10.0 ** np.maximum(-decimals.max(), exponents + 1 - digits.max()) / 2) ** 2
    return np.asarray(np.minimum(2 * np.sqrt(np.ravel(sizes.sum(axis=1))), 0.01 * norm))


def _square_table(name: FileName, costs: Costs, hints: Hints) -> tuple[Matrix, pl.Series, str]:
    """The matrix, the text of some of its rows, and how it was matched to the costs."""
    grid = Grid.of(read_table(name, hints), costs, costs_down=True)
    height, width = len(grid.body), len(grid.value_columns)
    if height != width:
        found = f"{counted(height, 'row')} and {counted(width, 'column')}"
        hint = "; give a list of entries as Matrix Market" if width <= 3 < height else ""
        raise InputError(f"{name} has {found} of numbers, but the matrix is square and {costs}{hint}")
    # Labels along only one side apply to both. Row labels that merely count up give way to the column labels.
    across, down = grid.column_labels or grid.row_labels, grid.row_labels
    columns, how = order_of(across, width, costs, str(name), "column")
    counting = down is not None and counts_up(down)
    by_id = down is not None and across is not None and set(down) == set(across)
    if by_id and down != across and across is not None:
        position = {label: row for row, label in enumerate(down or ())}
        rows = np.array([position[across[column]] for column in columns])
    elif down is None or by_id or counting:
        rows = columns
    else:
        rows = order_of(down, height, costs, str(name), "row")[0]
    body, places = grid.body.rows(rows), grid.value_columns[columns]
    matrix, cells = numbers(body, places, gaps=True), body.rows(slice(None, None, 1 + height // 100)).block(places)
    if not (empty := np.isnan(matrix)).any():
        return matrix, cells, how
    itself = columns[:, None] == columns
    if np.array_equal(empty ^ empty.T, ~itself) and not empty[itself].any():
        return np.where(empty, matrix.T, matrix), cells, f"{how}; one triangle, mirrored"
    return numbers(body, places), cells, how  # names the first empty cell


def _rows_by_cost(name: FileName, costs: Costs, hints: Hints, refused: set[str], needed: str) -> tuple[Any, str]:
    def require_rows(shape: Shape) -> None:
        if len(shape) not in (1, 2) or shape[0] != costs.count:
            raise InputError(f"{name} is {shape_text(shape)}, but {costs}; it needs a row for each")

    if (array := read_array(name, require_rows, copies=3)) is not None:
        matrix = array if sp.issparse(array) else np.reshape(array[:], (costs.count, -1))
        if costs.rows is not None:
            matrix = (sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[costs.rows]
        return matrix, f"in the order of {costs.name}"
    grid = Grid.of(read_table(name, hints), costs, costs_across=False, costs_down=True)
    rows, how = order_of(grid.row_labels, len(grid.body), costs, str(name), "row")
    for title in grid.column_labels or ():
        if plain_name(title) in refused:
            raise InputError(f"{name}: the column {quoted(title)} cannot be used here; {needed}")
    return numbers(grid.body.rows(rows), grid.value_columns), how + grid.ignoring(grid.label_columns[grid.naming :])


def _form(matrix: Any) -> str:
    return "sparse" if sp.issparse(matrix) else "dense"
