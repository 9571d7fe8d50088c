"""The mean distances between points: a square table, or a graph in the format of Beasley's OR-Library."""

import logging
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.array_files import Shape, read_array, shape_text
from pierra_dist.readers.tables.columns import without_title
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import FileName, Hints, blaming
from pierra_dist.readers.tables.formats import read_table
from pierra_dist.readers.tables.numbers import numbers
from pierra_dist.readers.tables.squares import Square
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Matrix, as_numbers
from pierra_dist.support.memory import require_local_memory
from pierra_dist.support.phrases import counted, quoted

log = logging.getLogger(__name__)

_COPIES = 16
"""A clustering's variables, with their names and costs, need as much memory as this many tables of distances."""


@dataclass(frozen=True, eq=False)
class Distances:
    table: Matrix
    names: list[str] | None = None
    k: int | None = None
    """The number of centres, if the file gives one."""

    def costs(self, file: FileName) -> Costs:
        """The distances above the diagonal, row by row, as the list of costs that other files are matched to."""
        rows, columns = np.triu_indices(len(self.table), 1)
        names = np.array(self.names or [str(point) for point in range(len(self.table))], dtype=object)
        ends, mean = (names[rows].tolist(), names[columns].tolist()), self.table[rows, columns]
        return Costs(str(file), len(mean), "distance", mean=mean, ends=ends, undirected=True, signed=False)


def read_distances(name: FileName, hints: Hints) -> Distances:
    array = read_array(name, lambda shape: _require_square(shape, name), copies=_COPIES, keep_sparse=False)
    if array is not None:
        with blaming(name):
            distances = Distances(as_numbers(array.toarray() if sp.issparse(array) else array[:], "the distances", 2))
    else:
        table = without_title(read_table(name, hints))
        distances = _graph(table) if _is_graph(table) else _square(table)
    distances = _checked(distances, name)
    log.info("%s: the distances between %s", name, counted(len(distances.table), "point"))
    return distances


def _is_graph(table: Table) -> bool:
    """Whether the table is a graph of the OR-Library, which has three columns and begins with three counts.

    A square table of three columns has at most four rows, and cannot begin with the number of the rows that follow.
    """
    head = table.row(0)
    if table.width != 3 or len(head) != 3 or not all(cell.isdecimal() for cell in head):
        return False
    return len(table) > 4 or (int(head[0]) > 1 and int(head[1]) == len(table) - 1)


def _graph(table: Table) -> Distances:
    """Read a graph of the OR-Library, and return the lengths of its shortest paths.

    The first row counts the points, the edges and the centres. Each other row has two points, numbered from 1, and a
    length. If an edge is repeated, the last row counts.
    """
    points, count, k = map(int, table.row(0))
    if count != len(table) - 1:
        raise table.error(0, None, f"an OR-Library file with {counted(count, 'edge')}, but {len(table) - 1:,} follow")
    body = table.rows(slice(1, None))
    edges = numbers(body, range(3), signed=False)
    for row, column in np.argwhere((edges[:, :2] < 1) | (edges[:, :2] > points) | (edges[:, :2] % 1 != 0))[:1]:
        raise body.error(row, column, f"there is no point {edges[row, column]:g}: they run from 1 to {points}")
    require_local_memory(8 * points**2, f"{table.name}: a table of {counted(points, 'point')}")
    lengths = {(min(one, other), max(one, other)): length for one, other, length in edges.tolist()}
    ends = np.array(list(lengths), dtype=np.int32).T - 1
    shortest = shortest_path(sp.csr_array((list(lengths.values()), ends), shape=(points, points)), directed=False)
    for point in np.flatnonzero(np.isinf(shortest[0]))[:1]:
        raise InputError(f"{table.name}: no path joins the points 1 and {point + 1}; the graph must be connected")
    return Distances(shortest, [str(point + 1) for point in range(points)], k)


def _square(table: Table) -> Distances:
    """Read a square table. An empty cell takes the value across the diagonal."""
    square = Square.of(table, "distances")
    values = numbers(square.body, square.columns, gaps=True, signed=False)
    values = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    for row, column in np.argwhere(np.isnan(values))[:1]:
        cause = "the distance is missing, here and across the diagonal"
        raise square.body.error(row, int(square.columns[column]), cause)
    return Distances(values, square.names)


def _require_square(shape: Shape, file: FileName) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        raise InputError(f"{file} is {shape_text(shape)}, but it must be square, with at least 2 points")


def _checked(distances: Distances, file: FileName) -> Distances:
    table = distances.table
    _require_square(table.shape, file)

    def point(row: int) -> str:
        return f"point {row} (from 0)" if distances.names is None else quoted(distances.names[row])

    for row, column in np.argwhere(table < 0)[:1]:
        raise InputError(f"{file}: the distance from {point(row)} to {point(column)} is negative")
    for row in np.flatnonzero(table.diagonal() > 1e-7 * table.max())[:1]:
        raise InputError(f"{file}: the distance from {point(row)} to itself is {table[row, row]:g}, but must be 0")
    for row, column in np.argwhere(abs(table - table.T) > 1e-7 * table.max())[:1]:
        raise InputError(
            f"{file}: from {point(row)} to {point(column)} it is {table[row, column]:.9g}, but back it is "
            f"{table[column, row]:.9g}; make the table symmetric, or leave one triangle empty"
        )
    return distances
