"""The nodes of a layer whose table names none: the places at which the ends of its lines meet."""

import numpy as np
import scipy.sparse as sp

from pierra_dist.readers.networks.geometry import Lines, in_space
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.numbers import numbers
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.arrays import Indices, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_TOUCHING = 0.25
"""The ends of lines meet if they are this many metres apart, or fewer."""
_STOREY = 2
"""Ends whose heights differ by more metres than this do not meet."""
_LEVELS = {
    end: (columns.names("zlev zlevel elev level gradeseparation", words) - columns.names("zlev zlevel elev level"),)
    for end, words in (("level of the start", "f from start"), ("level of the end", "t to end"))
}


def junctions(lines: Lines, table: Table) -> tuple[list[str], list[str]]:
    """A tail and a head for each line, labelled 'latitude,longitude', with the height if nodes lie above each other."""
    from scipy.spatial import KDTree

    for row in np.flatnonzero(~lines.present)[:1]:
        raise table.error(row, None, "there is no line, and no column names its nodes; draw it, or delete it")
    points, ends, heights = lines.shapes.points, lines.ends(), _heights(lines, table)
    space = in_space(points) if lines.are_degrees else points
    near = KDTree(space[ends]).query_pairs(_TOUCHING, output_type="ndarray")
    apart = np.abs(heights[near[:, 0]] - heights[near[:, 1]]) > _STOREY  # an end without a height meets any other
    spots, nodes = _groups(near, len(ends)), _groups(near[~apart], len(ends))

    firsts = np.unique(nodes, return_index=True)[1]
    pattern = "{1:.6f},{0:.6f}" if lines.are_degrees else "{0:.2f},{1:.2f}"
    names = [pattern.format(*point) for point in points[ends[firsts]].tolist()]
    for node in np.flatnonzero(np.bincount(spots[firsts])[spots[firsts]] > 1):
        names[node] += f",{heights[firsts[node]]:g}"
    log.info("%s: no columns name the nodes; the lines' ends meet at %s", table.name, counted(len(names), "node"))
    if further := nodes.max() - spots.max():
        count = counted(further, "further node")
        log.info("%s: ends that lie above each other do not meet, which makes %s", table.name, count)
    _warn_of_unsplit(table, KDTree(np.delete(space, ends, axis=0)).query(space[ends])[0])
    _warn_of_bridges(table, nodes)
    labels = [names[node] for node in nodes]
    return labels[: len(table)], labels[len(table) :]


def _heights(lines: Lines, table: Table) -> Vector:
    """The height of each end. Columns of levels, such as F_ZLEV and T_ZLEV, outrank the lines' own heights."""
    if len(found := columns.assign(table, _LEVELS, {})) == 2:
        levels = np.nan_to_num(numbers(table, list(found.values()), gaps=True)).T.ravel()
        return levels * 2 * _STOREY if (levels % 1 == 0).all() else levels
    return np.zeros(2 * len(table)) if lines.heights is None else lines.heights[lines.ends()]


def _warn_of_unsplit(table: Table, to_inner_point: Vector) -> None:
    if len(rows := np.unique(np.flatnonzero(to_inner_point <= 1e-3) % len(table))):
        log.warning(
            "%s: an end of %s lies in the middle of another line, first at %s %d, and no route can turn there. "
            "If those are junctions, split the lines at them in a GIS.",
            *(table.name, counted(len(rows), "line"), table.line_noun, table.lines[rows[0]]),
        )


def _groups(pairs: Indices, count: int) -> Indices:
    """Label the connected components of the graph that has `count` nodes and these pairs as its edges."""
    joined = sp.coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count))
    return np.asarray(sp.csgraph.connected_components(joined, directed=False)[1])


def _warn_of_bridges(table: Table, nodes: Indices) -> None:
    """Warn where a bridge or a tunnel shares a node with a road on the ground, and both continue beyond it.

    That happens when a GIS splits lines wherever they cross.
    """
    tags = [table.column(at) for at, title in enumerate(table.header) if title.lower() in ("layer", "bridge", "tunnel")]
    if not tags:
        return
    on_ground = [cells.str.to_lowercase().is_in(["", "0", "no", "f", "false", "nan"]).to_numpy() for cells in tags]
    grounded = np.tile(np.all(on_ground, axis=0), 2)
    counts = [np.bincount(nodes, side, nodes.max() + 1) for side in (grounded, ~grounded)]
    if len(crossings := np.flatnonzero((counts[0] >= 2) & (counts[1] >= 2))):
        log.warning(
            "%s: at %s a route can turn between a bridge or a tunnel and the road that it crosses, first at %s %d. "
            "If those are no junctions, give the ends their levels in the columns from_level and to_level.",
            *(table.name, counted(len(crossings), "node"), table.line_noun),
            table.lines[np.isin(nodes, crossings).argmax() % len(table)],
        )
