"""GraphML files and NetworkX graphs, as OSMnx and others make them."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Point
from pierra_dist.readers.arcs import network_from_columns
from pierra_dist.readers.files import Hints, decode, normal_label, parsing
from pierra_dist.readers.formats import cell_text
from pierra_dist.readers.network import Network
from pierra_dist.readers.table import Table
from pierra_dist.sets.arguments import require_distinct_labels

Attributes = Mapping[Any, Any]
Edge = tuple[Any, Any, Attributes]


def read_graphml(content: bytes, name: str, hints: Hints, wanted: frozenset[str]) -> Network:
    """The arcs keep the file's order, which NetworkX's reader would lose."""
    names: dict[str | None, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    edges: list[Edge] = []
    nodes, edge_ids, directions = [], [], set()
    # An editor that saves XML as UTF-16 leaves its declared encoding as it was.
    stream = io.StringIO(decode(content, name, hints)) if b"\0" in content[:8] else io.BytesIO(content)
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
    if len(directions) > 1:
        raise InputError(f"{name} mixes directed and undirected edges; write each undirected one as two arcs")
    network = _network(name, nodes, edges, hints, wanted)
    # OSMnx's edge ids only tell parallel edges apart.
    if network.ids is None and None not in edge_ids and len(set(edge_ids)) == len(edges):
        network = replace(network, ids=[normal_label(str(label)) for label in edge_ids])
    return replace(network, undirected=directions == {"false"})


def network_from_graph(graph: Any, hints: Hints, wanted: frozenset[str]) -> Network:
    """The arcs follow the order of `graph.edges`."""
    require_distinct_labels(graph)
    network = _network("the graph", graph.nodes(data=True), list(graph.edges(data=True)), hints, wanted)
    return replace(network, undirected=not graph.is_directed())


def _network(
    name: str, nodes: Iterable[tuple[Any, Attributes]], edges: list[Edge], hints: Hints, wanted: frozenset[str]
) -> Network:
    if not edges:
        raise InputError(f"{name} has no edges")
    keys = [key for key in dict.fromkeys(key for *_, data in edges for key in data) if key != "geometry"]
    rows = (
        (number, [*map(_label, ends), *(cell_text(data.get(key)) for key in keys)])
        for number, (*ends, data) in enumerate(edges, 1)
    )
    table = replace(Table.from_rows(name, rows, "edge", "point"), header=["source", "target", *map(str, keys)])
    network = network_from_columns(table, dict(hints.columns) | {"tail": "1", "head": "2"}, wanted)
    if "osmid" in keys:
        network = replace(network, no_mean=f"{network.no_mean}, or add travel_time with OSMnx's add_edge_travel_times")
    points = ((_label(node), _point(data)) for node, data in nodes)
    return replace(network, coordinates={node: point for node, point in points if point is not None})


def _label(node: Any) -> str:
    return "" if node is None else normal_label(str(node))


def _point(data: Attributes) -> Point | None:
    for x, y in (("lon", "lat"), ("x", "y")):  # a projected OSMnx graph may keep both
        try:
            return float(data[x]), float(data[y])
        except (KeyError, TypeError, ValueError):
            continue
    return None
