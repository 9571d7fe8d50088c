"""The report's map: routes over the roads around them. It needs no tiles, so it works offline."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from bokeh.models import ScaleBar  # type: ignore[attr-defined]
from bokeh.plotting import figure

from pierra_dist.model.background import Layout
from pierra_dist.model.problem import Problem
from pierra_dist.report.geojson import trace
from pierra_dist.report.html.charts import INK, SOFT, add_tips, write
from pierra_dist.support.arrays import Matrix
from pierra_dist.support.phrases import shortened

CLOSED = "#b00020"
_METRES_IN_DEGREE = 111_195
_MOST_NAMES, _MOST_POINTS = 12, 150_000
_GAP = np.full((1, 2), np.nan)

Leg = tuple[int, str, str]
"""An arc, with the nodes from which and to which it is travelled."""


def has_map(problem: Problem, nodes: Iterable[str]) -> bool:
    return problem.layout is not None and all(node in problem.layout.coordinates for node in nodes)


def map_of_routes(routes: Sequence[tuple[Any, str]], problem: Problem) -> Any:
    """Draw routes, each with its colour. The first lies on top, and a later one that shares a road is wider."""
    traces = [trace(route, problem.layout or Layout()) for route, _ in routes]
    drawn = _Map(problem, np.vstack(traces))
    widths, widest = list[float](), dict[frozenset[str], float]()
    for route, _ in routes:
        roads = [*map(frozenset, pairwise(route["route"]))]
        widths.append(min(max((widest[road] + 4 for road in roads if road in widest), default=4), 16))
        widest |= dict.fromkeys(roads, widths[-1])
    for points, (_, colour), width in reversed(list(zip(traces, routes, widths, strict=True))):
        drawn.line(points, color=colour, line_width=width)
    nodes = routes[0][0]["route"]
    stops = {node for route, _ in routes for node in route["route"][1:-1]}
    names = {node: node * (len(stops) <= _MOST_NAMES) for node in sorted(stops)}
    drawn.name(names, 6 if len(stops) < 60 else 2, text_color=SOFT, text_font_size="12px")
    drawn.name({nodes[-1]: f"To {nodes[-1]}", nodes[0]: f"From {nodes[0]}"}, 13, text_font_style="bold")
    return drawn.chart


def map_of_use(uses: Mapping[Leg, int], ends: Iterable[str], problem: Problem) -> Any:
    """Draw each road as wide as the number of trips that take it, in either direction."""
    layout, lines, counts = problem.layout or Layout(), {}, dict[frozenset[str], int]()
    for (arc, tail, head), count in uses.items():
        lines[road := frozenset((tail, head))] = layout.line(arc, tail, head)
        counts[road] = counts.get(road, 0) + count
    drawn, most = _Map(problem, np.vstack([*lines.values()])), max(counts.values())
    widths = {road: round(1 + 7 * count / most) for road, count in counts.items()}
    for width in sorted(set(widths.values())):
        drawn.line(_joined(lines[road] for road in lines if widths[road] == width), color="#0072b2", line_width=width)
    names = sorted(ends)
    drawn.name({node: node * (len(names) <= _MOST_NAMES) for node in names}, 9 if len(names) <= 50 else 3)
    return drawn.chart


class _Map:
    """A chart of the roads around some points. Degrees become metres from the middle of those points."""

    def __init__(self, problem: Problem, around: Matrix) -> None:
        self._layout = layout = problem.layout or Layout()
        low, high = around.min(axis=0), around.max(axis=0)
        self._middle, self._scale = (low + high) / 2, np.ones(2)
        if in_degrees := layout.in_degrees and bool((around % 1).any()):
            self._scale = _METRES_IN_DEGREE * np.array([np.cos(np.radians(self._middle[1])), 1])
        width, height = (high - low) * self._scale
        self.chart: Any = figure(
            height=int(np.clip(700 * height / (width or 1), 330, 500)),
            sizing_mode="stretch_width",
            match_aspect=True,
            tools="pan,zoom_in,zoom_out,reset",
            toolbar_location="below",
            background_fill_color="#f7f8fa",
            outline_line_color=None,
            min_border=0,
        )
        self.chart.axis.visible = self.chart.grid.visible = False
        self.chart.toolbar.logo = None
        roads, closed = _roads(problem, layout)
        distances = np.abs(self._placed(roads)).max(axis=1)
        reach = min(2 * max(width, height) or np.inf, np.sort(distances)[:_MOST_POINTS][-1:].min(initial=np.inf))
        near = np.convolve(~(distances > reach) & ~np.isnan(distances), np.ones(3), "same") > 0
        # A point at the edge of what is kept must not be joined to the next one that is kept.
        roads = np.where(near[:, None], roads, np.nan)[near | np.roll(near, 1)]
        self.line(roads, color="#c9ced5", line_width=1.5 if len(roads) < 3000 else 0.8)
        self.line(closed, color=CLOSED, line_width=3, line_dash="dotted")
        frame = self.chart.scatter(*self._placed(np.array([low, high])).T, alpha=0)
        for axis in (self.chart.x_range, self.chart.y_range):
            axis.update(renderers=[frame], range_padding=0.3)
        if in_degrees:
            style: dict[str, Any] = {"border_line_color": None, "background_fill_alpha": 0, "bar_line_color": SOFT}
            bar = ScaleBar(
                range=self.chart.x_range, location="bottom_left", label_text_color=SOFT, bar_length=0.1, **style
            )
            self.chart.add_layout(bar)

    def line(self, points: Matrix, **style: Any) -> None:
        self.chart.line(*self._placed(points).T, line_cap="round", line_join="round", **style)

    def name(self, names: Mapping[str, str], size: int, **style: Any) -> None:
        """Mark nodes with dots, and write their names towards the middle of the map, so that none is cut off."""
        points = self._placed(np.array([self._layout.coordinates[node] for node in names]).reshape(-1, 2))
        source, ring = {"x": points[:, 0], "y": points[:, 1], "tip": list(names)}, {"line_width": size / 7}
        dots = self.chart.scatter("x", "y", source=source, size=size, fill_color=INK, line_color="white", **ring)
        add_tips(self.chart, dots)
        for (x, y), name in zip(points.tolist(), names.values(), strict=True):
            if name:
                side = {"text_align": "right" if x > 0 else "left", "x_offset": 18 if x > 0 else -18}
                write(self.chart, [x], [y], [shortened(name)], y_offset=-18 if y >= 0 else 18, **side, **style)

    def _placed(self, points: Matrix) -> Any:
        return ((points - self._middle) * self._scale).astype(np.float32)


def _roads(problem: Problem, layout: Layout) -> tuple[Matrix, Matrix]:
    """The points of all arcs and of the closed ones, with a row of NaN after each arc."""
    network = problem.feasible.document()
    places = np.array([layout.coordinates.get(node, (np.nan, np.nan)) for node in network["labels"]])
    tails, heads = network["tails"], network["heads"]
    straight = np.stack([places[tails], places[heads], np.full((len(tails), 2), np.nan)], axis=1)
    closed = straight[np.asarray(network.get("closed", ()), dtype=np.intp)].reshape(-1, 2)
    if (shapes := layout.shapes) is None:
        return straight.reshape(-1, 2), closed
    drawn = np.insert(shapes.points, shapes.starts[1:], np.nan, axis=0)
    return np.vstack([drawn, straight[np.diff(shapes.starts) == 0].reshape(-1, 2)]), closed


def _joined(lines: Iterable[Matrix]) -> Matrix:
    return np.vstack([part for line in lines for part in (line, _GAP)])
