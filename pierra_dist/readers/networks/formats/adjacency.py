"""A network as a square matrix, whose row i and column j hold the mean of the arc from node i to node j."""

from os import PathLike
from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.array_files import Shape, array_form, read_array, shape_text
from pierra_dist.readers.tables.files import Hints, blaming
from pierra_dist.readers.tables.formats import read_table
from pierra_dist.readers.tables.numbers import numbers
from pierra_dist.readers.tables.squares import Square
from pierra_dist.support.arrays import Matrix, as_numbers
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, quoted

log = Notes(__name__)


def network_from_matrix(given: Any, hints: Hints) -> Network:
    """Read a table, an array file, or an array or a data frame in memory. The arcs are numbered row by row."""
    in_file = isinstance(given, str | PathLike)
    name, names = str(given) if in_file else "the matrix", None
    if hints.directions or hints.length_unit or hints.speed_unit:
        raise InputError(f"{name} holds only means, so --directions, --length-unit and --speed-unit do not apply")
    columns.warn_of_unused(hints.columns, columns.NETWORK_ROLES, "a matrix has no such columns")
    if not in_file:
        names = [*map(str, given.columns)] if hasattr(given, "columns") else None
        matrix = given.loc[given.columns] if hasattr(given, "loc") else given
        matrix = matrix if sp.issparse(matrix) else np.asarray(matrix)
    elif (matrix := read_array(given, lambda shape: _require_square(shape, name), copies=4)) is None:
        matrix, names = _from_table(name, hints)
    _require_square(matrix.shape, name)
    first = int(in_file and array_form(given) in ("mtx", "mm"))  # that format counts from 1
    tails, heads, means = _entries(matrix, name, hints.undirected)
    ends = [[names[node] if names else str(node + first) for node in end.tolist()] for end in (tails, heads)]
    for arc in np.flatnonzero(means < 0)[:1]:
        trip = f"from {quoted(ends[0][arc])} to {quoted(ends[1][arc])}"
        raise InputError(f"{name}: the mean {trip} is negative; where there is no arc, write 0 or nothing")
    numbered = "" if names else f"; the nodes are numbered from {first}"
    log.info("%s: %s, from a row's node to a column's; 0 is no arc%s", name, counted(len(means), "arc"), numbered)
    return Network(name, ends[0], ends[1], None, means, undirected=hints.undirected, guides={"the matrix": means})


def _from_table(name: str, hints: Hints) -> tuple[Matrix, list[str] | None]:
    table = columns.without_title(read_table(name, hints))
    table.cells.scatter(table.cells.str.contains(r"(?i)^\+?(inf(inity)?|∞)$").arg_true(), "-")
    square = Square.of(table, "means")
    values = numbers(square.body, square.columns, gaps=True, durations=True)
    between = values[~np.eye(len(values), dtype=bool)]
    if np.isnan(between).any() and (between == 0).any():
        log.warning("%s has both zeros and gaps, and neither is an arc. For a free arc, write a tiny mean.", name)
    return values, square.names


def _entries(matrix: Any, name: str, undirected: bool) -> tuple[Any, Any, Matrix]:
    """The rows, the columns and the values of the arcs. An undirected arc in a symmetric matrix counts once."""
    if not sp.issparse(matrix):
        with blaming(name):
            values = np.asarray(matrix[:])
            gaps = np.isnan(values) | np.isposinf(values) if values.dtype.kind == "f" else False
            matrix = as_numbers(np.where(gaps, 0, values), "the means", 2)
    matrix = sp.csr_array(matrix, dtype=np.float64)
    matrix.data[np.isnan(matrix.data) | np.isposinf(matrix.data)] = 0
    arcs = matrix.sorted_indices().tocoo()
    mirrored = undirected and not (matrix != matrix.T).nnz
    kept = (arcs.data != 0) & (arcs.row < arcs.col if mirrored else arcs.row != arcs.col)
    if not kept.any():
        raise InputError(f"{name} has no arcs: every entry off its diagonal is 0 or missing")
    return arcs.row[kept], arcs.col[kept], arcs.data[kept]


def _require_square(shape: Shape, name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name} is {shape_text(shape)}, but --adjacency needs a row and a column for each node")
