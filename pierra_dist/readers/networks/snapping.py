"""Snap the ends of a trip that are given by their coordinates to nodes of the network."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.background import Snap
from pierra_dist.readers.networks.geometry import metres_between, on_globe
from pierra_dist.readers.networks.raw_network import Network, open_arcs
from pierra_dist.support.arrays import Indices, Vector
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import quoted

log = Notes(__name__)

Place = str | Sequence[float]
"""A latitude and a longitude in degrees, as a pair or as the text 'LAT,LON'."""

OPTIONS = {"source": "--from", "target": "--to"}
_NEAR, _FAR = 1000, 5000
"""In metres. A place within _NEAR of a node is accepted. One beyond _FAR is refused, unless the arcs are that long."""


def snap(network: Network, places: Mapping[str, Place], nodes: Mapping[str, str]) -> dict[str, Snap]:
    """The nearest nodes between which there is a route. Each of 'source' and 'target' is in `places` or in `nodes`."""
    roads = _Roads(network, OPTIONS[next(iter(places))])
    points = {end: _parse(place, OPTIONS[end]) for end, place in places.items()}
    metres = {end: roads.distances(point, end) for end, point in points.items()}
    metres |= {end: np.where(roads.labels == node, 0, np.inf) for end, node in nodes.items()}
    nearest = {end: int(metres[end].argmin()) for end in OPTIONS}
    ends = [points[end][::-1] if end in points else roads.points[nearest[end]] for end in OPTIONS]
    chosen = roads.joined(metres["source"], metres["target"]) if len(set(nearest.values())) > 1 else None
    # Between two towns that no road joins, moving an end would answer quite another question.
    detour = sum(metres[end][node] - metres[end].min() for end, node in (chosen or {}).items())
    if chosen is None or detour > metres_between(*np.array(ends)) / 2:
        chosen = nearest
    snaps = {end: Snap(roads.labels[chosen[end]], *points[end], float(metres[end][chosen[end]])) for end in points}
    for end, found in snaps.items():
        place, node = f"{OPTIONS[end]} {found.latitude},{found.longitude}", quoted(found.node)
        if found.metres > metres[end].min():
            log.warning(
                f"{place} is nearest to the node {quoted(roads.labels[nearest[end]])}, which is cut off from the other "
                f"end of the trip. The nearest node that has a route is {node}, {found.metres:,.0f} m away."
            )
        else:
            log.info(f"{place} is {found.metres:,.0f} m from the node {node}")
    return snaps


class _Roads:
    """A network's open arcs between numbered nodes. `points` has the nodes' coordinates, with NaN for unknown ones."""

    def __init__(self, network: Network, option: str) -> None:
        self._name, known = network.name, network.coordinates
        labels, tails, heads = open_arcs(network.routes(network.tails[0], network.tails[0]))
        self.labels = np.array(labels, dtype=object)
        if network.undirected:
            tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        self._arcs = {"source": tails, "target": heads}
        self._passable = ~np.isin(self.labels[tails], network.no_through) if network.no_through else slice(None)
        self.points = np.array([known.get(node, (np.nan, np.nan)) for node in self.labels]).reshape(-1, 2)
        if not len(placed := self.points[~np.isnan(self.points[:, 0])]):
            raise InputError(f"{option} needs the coordinates of the nodes of {self._name}; give them with --nodes")
        if network.planar or not on_globe(placed):
            raise InputError(
                f"{option} needs longitudes and latitudes; name the system of the nodes' coordinates with --crs"
            )
        spans = metres_between(self.points[tails], self.points[heads])
        self._limit = max(_FAR, float(np.quantile(np.nan_to_num(spans), 0.99)))

    def distances(self, place: tuple[float, float], end: str) -> Vector:
        """The metres to each node that can be this end, and infinity for any other. A doubtful place is refused."""
        (latitude, longitude), option = place, OPTIONS[end]
        metres = self._metres(longitude, latitude, end)
        node, least = int(metres.argmin()), metres.min()
        swapped = self._metres(latitude, longitude, end).min() if abs(longitude) <= 90 else math.inf
        looks_swapped = least > _NEAR and swapped < min(least / 10, self._limit)
        if looks_swapped or least > self._limit or abs(latitude) > 90:
            advice = f"if you mean that node, give --{end} {quoted(self.labels[node])}"
            if looks_swapped:
                advice = f"the latitude comes first, so try {option} {longitude},{latitude}"
            raise InputError(
                f"{option} {latitude},{longitude} is {least / 1000:,.1f} km from the nearest node of {self._name}, "
                f"which lies at {self.points[node, 1]:.5f},{self.points[node, 0]:.5f}; {advice}"
            )
        return np.where(metres <= self._limit, metres, np.inf)

    def joined(self, to_sources: Vector, to_targets: Vector) -> dict[str, int] | None:
        """Of the pairs of nodes that a route joins, the one with the least sum of these two distances.

        One run of Dijkstra's algorithm finds it. An added node has an arc to the second node of every possible route,
        weighted by the distance to that route's source. All real arcs have the weight 0.
        """
        count, (tails, heads) = len(self.labels), self._arcs.values()
        order = np.argsort(to_sources[tails], kind="stable")
        order = order[np.isfinite(to_sources[tails[order]])]
        entries, first = np.unique(heads[order], return_index=True)
        sources: Indices = tails[order[first]]
        rows = np.concatenate([tails[self._passable], np.full(len(entries), count)])
        weights = np.concatenate([np.zeros(len(rows) - len(entries)), to_sources[sources]])
        ends = rows.astype(np.int32), np.concatenate([heads[self._passable], entries]).astype(np.int32)
        graph = sp.csr_array((weights, ends), shape=(count + 1, count + 1))
        reached, before = sp.csgraph.dijkstra(graph, indices=count, return_predecessors=True)
        target = node = int((totals := reached[:count] + to_targets).argmin())
        if not np.isfinite(totals[target]):
            return None
        while before[node] != count:
            node = before[node]
        return {"source": int(sources[np.searchsorted(entries, node)]), "target": target}

    def _metres(self, x: float, y: float, end: str) -> Vector:
        metres, nodes = np.full(len(self.labels), np.inf), self._arcs[end]
        metres[nodes] = np.nan_to_num(metres_between(self.points, np.array([x, y])), nan=np.inf)[nodes]
        return metres


def _parse(place: Place, option: str) -> tuple[float, float]:
    try:
        parts = re.split(r"\s*[,;]\s*|\s+", place.strip("()[] ").replace("−", "-")) if isinstance(place, str) else place
        latitude, longitude = map(float, parts)
    except (TypeError, ValueError):
        latitude = longitude = math.nan
    if not (abs(latitude) <= 180 and abs(longitude) <= 180):
        raise InputError(f"{option} takes a latitude and a longitude in degrees, as in 47.24,6.02, not {place!r}")
    return latitude, longitude
