"""Routes as lines on a map, and as a layer for a GIS."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.background import Layout
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result
from pierra_dist.report.questions import letters
from pierra_dist.support.arrays import Document, Matrix
from pierra_dist.support.whole_files import whole_file

log = logging.getLogger(__name__)


def to_geojson(result: Result, problem: Problem) -> Document:
    """A result's routes as a GeoJSON FeatureCollection, for `json.dump`, GeoPandas or Folium.

    Each feature's `kind` is robust, nominal, alternative or frontier. The problem must have coordinates.
    """
    require_pair(result, problem)
    if problem.layout is None or not problem.layout.coordinates or "route" not in result.solution:
        raise InputError(
            "a map needs routes with coordinates: read a GIS network, or give read_problem a file of nodes"
        )
    return _layer([result], problem.layout)


def write_geojson(results: Iterable[Result], layout: Layout, path: str) -> None:
    layer = _layer(results, layout)
    if not layout.in_degrees:
        log.warning("The coordinates are not longitudes and latitudes; tell the GIS which system %s uses.", path)
    with whole_file(path) as file:
        file.write(json.dumps(layer, ensure_ascii=False).encode() + b"\n")


def require_pair(result: Result, problem: Problem) -> None:
    if not isinstance(result, Result) or not isinstance(problem, Problem):
        raise InputError("give a result, and then the Problem that it answers")
    if result.is_beyond_cutoff:
        raise InputError("this trip is beyond the cutoff, so there is no route to draw")


def trace(solution: Mapping[str, Any], layout: Layout) -> Matrix:
    """The points of a route, along its arcs' own shapes where the layout has them. There are always two or more."""
    nodes = solution["route"]
    for node in (node for node in nodes if node not in layout.coordinates):
        raise InputError(f"the route passes {node!r}, which has no coordinates; add it to the file of --nodes")
    lines = [layout.line(*leg) for leg in zip(solution["arcs"], nodes, nodes[1:], strict=False)]
    if not lines:
        return np.array(2 * [layout.coordinates[nodes[0]]])
    joined = (line[1:] if (line[0] == before[-1]).all() else line for before, line in pairwise(lines))
    return np.vstack([lines[0], *joined])


def _layer(results: Iterable[Result], layout: Layout) -> Document:
    features = [
        {
            "type": "Feature",
            "properties": {key: None if value in (np.inf, -np.inf) else value for key, value in facts.items()},
            "geometry": {"type": "LineString", "coordinates": trace(facts, layout).tolist()},
        }
        for result in results
        for facts in _routes_of(result)
    ]
    return {"type": "FeatureCollection", "features": features}


def _routes_of(result: Result) -> Iterator[Document]:
    def facts(kind: str, route: Record, **more: Any) -> Document:
        return {"kind": kind, "source": route.route[0], "target": route.route[-1], **route, **more}

    asked = {key: result.extras[key] for key in ("deadline", "probability") if key in result.extras}
    if (length := result.known_details().get("length")) is not None:
        asked["length"] = length
    yield facts("robust", result.solution, status=result.status, lower_bound=result.lower_bound, **asked)
    yield facts("nominal", result.nominal)
    for rank, route in enumerate(result.extras.get("alternatives", ()), 1):
        yield facts("alternative", route, rank=rank)
    for place, route in enumerate(result.extras.get("frontier", ())):
        yield facts("frontier", route, piece=letters(place))
