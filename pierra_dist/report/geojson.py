"""Routes as a layer for a GIS."""

import json
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Point
from pierra_dist.model.result import Result

log = logging.getLogger(__name__)


def write_geojson(results: Iterable[Result], coordinates: Mapping[str, Point], path: str) -> None:
    """A line for each result's robust route, and one for its nominal route."""
    features = [_feature(result, kind, coordinates) for result in results for kind in ("robust", "nominal")]
    if not within_globe(coordinates.values()):
        log.warning("The coordinates are not longitudes and latitudes; tell the GIS which system %s uses.", path)
    layer = {"type": "FeatureCollection", "features": features}
    Path(path).write_text(json.dumps(layer, ensure_ascii=False) + "\n", encoding="utf-8")


def within_globe(points: Collection[Point]) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)


def trace(route: Sequence[str], coordinates: Mapping[str, Point]) -> list[Point]:
    for node in (node for node in route if node not in coordinates):
        raise InputError(f"the route passes {node!r}, which has no coordinates; add it to the file of --nodes")
    return [coordinates[node] for node in route]


def _feature(result: Result, kind: str, coordinates: Mapping[str, Point]) -> dict[str, Any]:
    solution = result.solution if kind == "robust" else result.nominal
    facts = {"kind": kind, "source": solution.route[0], "target": solution.route[-1], **solution}
    if kind == "robust":
        facts |= {"status": result.status, "lower_bound": result.lower_bound}
        facts |= {key: result.extras[key] for key in ("deadline", "probability") if key in result.extras}
    points = trace(solution.route, coordinates)
    line = points if len(points) > 1 else 2 * points  # a LineString needs two
    return {"type": "Feature", "properties": facts, "geometry": {"type": "LineString", "coordinates": line}}
