"""Σ from a file: whole, or as a factor plus a diagonal."""

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Matrix
from pierra_dist.model.memory import require_local_memory
from pierra_dist.phrases import counted, quoted
from pierra_dist.readers.arrays import read_array
from pierra_dist.readers.columns import ARCS, plain_name
from pierra_dist.readers.costs import Costs
from pierra_dist.readers.files import FileName, Hints
from pierra_dist.readers.formats import read_table
from pierra_dist.readers.matrices import Grid, counts_up, order_of
from pierra_dist.readers.numbers import numbers

log = logging.getLogger(__name__)


def read_covariance(name: FileName, costs: Costs, hints: Hints) -> Any:
    """Σ in the costs' order, in the form that the file has."""
    matrix, how = read_array(name), f"in the order of {costs.name}"
    if matrix is None:
        matrix, how = _square_table(name, costs, hints)
    if tuple(matrix.shape) != (costs.count, costs.count):
        hint = "; give variances alone with --diagonal" if np.prod(matrix.shape) == costs.count else ""
        raise InputError(f"{name} is {_shape(matrix)}, but {costs}; Σ needs a row and a column for each{hint}")
    if not sp.issparse(matrix):
        require_local_memory(8 * costs.count**2, f"{name}: checking a dense covariance of {_shape(matrix)}")
    log.info("%s: a %s covariance of %s, %s", name, _form(matrix), _shape(matrix), how)
    return matrix


def read_factor(name: FileName, costs: Costs, hints: Hints) -> Any:
    refused = {*ARCS["mean"][0], *ARCS["variance"][0], "diagonal"}
    factor, how = _rows_by_cost(name, costs, hints, refused, "a factor has only loadings, and --diagonal the variances")
    log.info("%s: a %s factor of %s, %s", name, _form(factor), _shape(factor), how)
    return factor


def read_diagonal(name: FileName, costs: Costs, hints: Hints) -> Matrix:
    diagonal, how = _rows_by_cost(name, costs, hints, {*ARCS["std"][0]}, "a diagonal holds variances, so square it")
    if diagonal.shape[1] != 1:
        raise InputError(f"{name} is {_shape(diagonal)}, but a diagonal is one column of variances")
    log.info("%s: %s, %s", name, counted(costs.count, "variance"), how)
    return np.ravel(diagonal.toarray() if sp.issparse(diagonal) else diagonal)


def _square_table(name: FileName, costs: Costs, hints: Hints) -> tuple[Matrix, str]:
    grid = Grid.of(read_table(name, hints), costs, costs_down=True)
    height, width = len(grid.body), len(grid.value_columns)
    if height != width:
        found = f"{counted(height, 'row')} and {counted(width, 'column')}"
        hint = "; give a list of entries as Matrix Market" if width <= 3 < height else ""
        raise InputError(f"{name} has {found} of numbers, but Σ is square and {costs}{hint}")
    # Labels along one side serve both, as do the column's labels where the rows are merely counted.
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
    matrix = numbers(body, places, gaps=True)
    if not (empty := np.isnan(matrix)).any():
        return matrix, how
    if np.array_equal(empty ^ empty.T, ~np.eye(len(matrix), dtype=bool)) and not empty.diagonal().any():
        return np.where(empty, matrix.T, matrix), f"{how}; one triangle, mirrored"
    return numbers(body, places), how  # names the first empty cell


def _rows_by_cost(name: FileName, costs: Costs, hints: Hints, refused: set[str], needed: str) -> tuple[Any, str]:
    if (array := read_array(name)) is not None:
        if len(array.shape) not in (1, 2) or array.shape[0] != costs.count:
            raise InputError(f"{name} is {_shape(array)}, but {costs}; it needs a row for each")
        matrix = array if sp.issparse(array) else np.reshape(array[:], (costs.count, -1))
        return matrix, f"in the order of {costs.name}"
    grid = Grid.of(read_table(name, hints), costs, costs_across=False, costs_down=True)
    rows, how = order_of(grid.row_labels, len(grid.body), costs, str(name), "row")
    for title in grid.column_labels or ():
        if plain_name(title) in refused:
            raise InputError(f"{name}: the column {quoted(title)} cannot be used here; {needed}")
    return numbers(grid.body.rows(rows), grid.value_columns), how + grid.ignoring(grid.label_columns[grid.naming :])


def _shape(matrix: Any) -> str:
    return " × ".join(f"{length:,}" for length in matrix.shape) or "one number"


def _form(matrix: Any) -> str:
    return "sparse" if sp.issparse(matrix) else "dense"
