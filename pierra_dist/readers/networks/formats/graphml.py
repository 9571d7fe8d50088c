"""GraphML files and NetworkX graphs, as OSMnx and others make them."""

import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pierra_dist.errors import InputError, PierraError
from pierra_dist.readers.networks.arcs import Wanted, network_from_columns
from pierra_dist.readers.networks.geometry import in_degrees, on_globe
from pierra_dist.readers.networks.node_files import Nodes, marks_centroid
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables.files import File, Hints, normal_label, parsing
from pierra_dist.readers.tables.formats import cell_text
from pierra_dist.readers.tables.table import Table
from pierra_dist.sets.arguments import require_distinct_labels
from pierra_dist.support.arrays import Point
from pierra_dist.support.scalars import as_label

Attributes = Mapping[Any, Any]
Edge = tuple[Any, Any, Attributes]


def recognises(file: File) -> bool:
    return "<graphml" in file.opening[:20_000]


def read(file: File, wanted: Wanted) -> Network:
    """Read GraphML. The arcs keep the file's order, which NetworkX's reader would lose."""
    name, crs = file.name, None
    names: dict[str | None, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    edges: list[Edge] = []
    nodes, edge_ids, directions = [], [], set()
    # An editor that saves XML as UTF-16 leaves its declared encoding as it was.
    stream = io.StringIO(file.text) if b"\0" in file.head[:8] else io.BytesIO(file.content)
    with parsing(name, "GraphML"):
        for _, element in ElementTree.iterparse(stream):
            kind = element.tag.rpartition("}")[2]
            if kind == "key":
                title = names[element.get("id")] = element.get("attr.name") or element.get("id", "")
                if (default := element.findtext("{*}default")) is not None:
                    for owner in defaults.keys() if element.get("for", "all") == "all" else [element.get("for", "")]:
                        defaults.get(owner, {})[title] = default
            elif kind in defaults:
                data = {names.get(item.get("key"), ""): item.text for item in element.findall("{*}data")}
                if kind == "node":
                    nodes.append((element.get("id"), defaults[kind] | data))
                else:
                    edges.append((element.get("source"), element.get("target"), defaults[kind] | data))
                    edge_ids.append(element.get("id"))
                    directions.add(element.get("directed"))
                element.clear()
            elif kind == "graph":
                usual = "false" if element.get("edgedefault") == "undirected" else "true"
                directions = {direction or usual for direction in directions}
                crs = next(
                    (item.text for item in element.findall("{*}data") if names.get(item.get("key")) == "crs"), None
                )
    if len(directions) > 1:
        raise InputError(f"{name} mixes directed and undirected edges; write each undirected one as two arcs")
    network = _network(name, edges, file.hints, wanted)
    # OSMnx's edge ids only tell parallel edges apart.
    if network.ids is None and None not in edge_ids and len(set(edge_ids)) == len(edges):
        network = replace(network, ids=[normal_label(str(label)) for label in edge_ids])
    coordinates = _coordinates(name, nodes, network, file.hints.crs, crs)
    network = replace(network, undirected=network.undirected or directions == {"false"})
    return Nodes(coordinates, _centroids(nodes)).given_to(network)


def network_from_graph(graph: Any, hints: Hints, wanted: Wanted) -> Network:
    """Read a NetworkX graph. The arcs follow the order of `graph.edges`, and the nodes keep their labels exactly."""
    require_distinct_labels(graph)
    edges = list(graph.edges(data=True))
    tails, heads = ([_label(edge[end]).strip() for edge in edges] for end in (0, 1))
    network = replace(_network("the graph", edges, hints, wanted), tails=tails, heads=heads)
    coordinates = _coordinates("the graph", graph.nodes(data=True), network, hints.crs, graph.graph.get("crs"))
    network = replace(network, undirected=network.undirected or not graph.is_directed())
    return Nodes(coordinates, _centroids(graph.nodes(data=True))).given_to(network)


def _network(name: str, edges: list[Edge], hints: Hints, wanted: Wanted) -> Network:
    if not edges:
        raise InputError(f"{name} has no edges")
    keys = [key for key in dict.fromkeys(key for *_, data in edges for key in data) if key != "geometry"]
    rows = (
        (number, [*map(_label, ends), *(cell_text(data.get(key)) for key in keys)])
        for number, (*ends, data) in enumerate(edges, 1)
    )
    table = replace(Table.from_rows(name, rows, "edge", "point"), header=["source", "target", *map(str, keys)])
    hints = replace(hints, columns=dict(hints.columns) | {"tail": "1", "head": "2"})
    network = network_from_columns(table, hints, wanted, flags=False)
    if "osmid" in keys:
        network = replace(network, no_mean=f"{network.no_mean}, or add travel_time with OSMnx's add_edge_travel_times")
    return network


def _coordinates(
    name: str, nodes: Iterable[tuple[Any, Attributes]], network: Network, stated: str | None, own: object
) -> dict[str, Point]:
    """The nodes' coordinates, in degrees if possible. `stated` is the user's system, and `own` is the graph's."""
    found = {_label(node): point for node, data in nodes if (point := _point(data)) is not None}
    points = np.array(list(found.values())).reshape(-1, 2)
    if stated:
        points = in_degrees(points, stated, name)
    elif own and not on_globe(points):
        with suppress(PierraError):  # routing needs no coordinates, and a map can use unconverted ones
            points = in_degrees(points, str(own), name)
    used = {*network.tails, *network.heads}
    labels = [node if node in used else node.removesuffix(".0") for node in found]
    return {node: (x, y) for node, (x, y) in zip(labels, points.tolist(), strict=True)}


def _centroids(nodes: Iterable[tuple[Any, Attributes]]) -> list[str]:
    return [_label(node) for node, data in nodes if any(marks_centroid(str(key), data[key]) for key in data)]


def _label(node: Any) -> str:
    return "" if node is None else normal_label(as_label(node))


def _point(data: Attributes) -> Point | None:
    for x, y in (("lon", "lat"), ("x", "y")):  # a projected OSMnx graph may keep both
        with suppress(KeyError, TypeError, ValueError):
            return float(data[x]), float(data[y])
    return None
