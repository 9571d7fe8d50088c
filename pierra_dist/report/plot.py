"""A picture of a result: its routes on the network, beside a chart of its bounds, its alternatives or its frontier.

Matplotlib is an optional extra, so it is imported only when something is drawn.
"""

import importlib.util
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pierra_dist.errors import InputError, PierraError, install_command
from pierra_dist.model.background import Layout
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Record, Result
from pierra_dist.report.geojson import require_pair, trace
from pierra_dist.report.questions import letters
from pierra_dist.support.arrays import Matrix, Vector
from pierra_dist.support.phrases import gap_text, noun_of, percent, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind eyes can tell apart.
COLOURS = _BLUE, _ORANGE, _GREEN, *_ = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333")
_NETWORK, _CLOSED = "#c9ccd1", "#b00020"
_MOST_NAMES = 14
_TITLE: dict[str, Any] = {"loc": "left", "fontweight": "bold", "parse_math": False}


class _Shown(NamedTuple):
    solution: Record
    label: str
    colour: Any


def plot(result: Result, problem: Problem) -> "Figure":
    """Draw a result as a Matplotlib figure. It has a map if the problem has coordinates, and needs the extra `plot`."""
    require_pair(result, problem)
    _require_matplotlib()
    from matplotlib.figure import Figure

    rows: list[tuple[list[_Shown], Callable[[Axes, Result, list[_Shown]], None]]] = []
    if "alternatives" in result.extras:
        rows.append((_alternatives(result), _chart_alternatives))
    if "frontier" in result.extras:
        rows.append((_pieces(result), _chart_frontier))
    rows = rows or [(_robust_and_nominal(result), _chart_bounds)]
    layout = problem.layout or Layout()
    mapped = bool(layout.coordinates) and "route" in result.solution
    figure = Figure(figsize=(11.5 if mapped else 6.5, 5.6 * len(rows)), dpi=160, layout="constrained")
    grid = figure.subplots(len(rows), 1 + mapped, width_ratios=(6, 5) if mapped else None, squeeze=False)
    for (shown, chart), panels in zip(rows, grid, strict=True):
        if mapped:
            _map(panels[0], shown, problem, layout)
        chart(panels[-1], result, shown)
        panels[-1].spines[["top", "right"]].set_visible(False)
        panels[-1].set_axisbelow(True)
    return figure


def require_picture_format(path: str) -> None:
    _require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell a picture's format from the name {path}; end it with .png, .svg or .pdf")


def _require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise PierraError(f"a plot needs Matplotlib: {install_command('plot')}")


def _robust_and_nominal(result: Result) -> list[_Shown]:
    shown = []
    for name, solution, colour in (("Robust", result.solution, _BLUE), ("Nominal", result.nominal, _ORANGE)):
        chance = (result.extras if name == "Robust" else solution).get("probability")
        verdict = f"cost {solution.cost:.5g}" if chance is None else f"in time {percent(chance)}"
        shown.append(_Shown(solution, f"{name}: {_moments(solution)}, {verdict}", colour))
    return shown


def _alternatives(result: Result) -> list[_Shown]:
    routes = zip(result.alternatives, _colours(len(result.alternatives)), strict=True)
    return [
        _Shown(route, f"Route {rank}: {_moments(route)}, cost {route.cost:.5g}", colour)
        for rank, (route, colour) in enumerate(routes, 1)
    ]


def _pieces(result: Result) -> list[_Shown]:
    pieces = zip(result.frontier, _colours(len(result.frontier)), strict=True)
    return [
        _Shown(piece, f"Route {letters(place)}: {_moments(piece)}, best for {_span(piece)}", colour)
        for place, (piece, colour) in enumerate(pieces)
    ]


def _colours(count: int) -> Sequence[Any]:
    from matplotlib import colormaps

    return COLOURS[:count] if count <= len(COLOURS) else list(colormaps["viridis"](np.linspace(0, 0.95, count)))


def _moments(solution: Record) -> str:
    return f"mean {solution.mean:.5g}, std {solution.std:.4g}"


def _span(piece: Record) -> str:
    return f"Ω from {piece.omega_from:.3g} to {piece.omega_to:.3g}"


def _map(axes: "Axes", shown: list[_Shown], problem: Problem, layout: Layout) -> None:
    traces = [trace(route.solution, layout) for route in shown]
    roads = _draw_network(axes, problem, layout)
    # Each route is narrower than the one below it, so that all can be seen where they run together.
    widths = np.linspace(min(1.9 + 2.4 * (len(shown) - 1), 10) if len(shown) > 1 else 3.5, 1.9, len(shown))
    for route, points, width in zip(shown, traces, widths, strict=True):
        label = route.label if len(shown) <= len(COLOURS) else None
        axes.plot(*points.T, color=route.colour, linewidth=width, solid_capstyle="round", label=label)

    trip, nodes = np.vstack(traces), shown[0].solution.route
    stops, ends = dict.fromkeys(node for route in shown for node in route.solution.route), (nodes[0], nodes[-1])
    for node, marker in zip(ends, "os", strict=True):
        axes.plot(*layout.coordinates[node], marker=marker, color="black", markeredgecolor="white", markersize=10)
    for node in stops if len(stops) <= _MOST_NAMES else ends:
        _name(axes, node, np.array(layout.coordinates[node]), trip.mean(axis=0), "bold" if node in ends else "normal")

    # A trip across a corner of a large network is shown with its surroundings, not as a speck.
    everything, reach = np.vstack([trip, *roads]), 0.35 * np.ptp(trip, axis=0).max() or math.inf
    low = np.maximum(trip.min(axis=0) - reach, everything.min(axis=0))
    high = np.minimum(trip.max(axis=0) + reach, everything.max(axis=0))
    axes.dataLim.set_points(np.array([low, high]))
    axes.margins(0.12 if len(stops) <= _MOST_NAMES else 0.05, 0.05)  # room for the names
    in_degrees = layout.in_degrees and (everything % 1).any()
    axes.set_aspect(1 / math.cos(math.radians(trip[:, 1].mean())) if in_degrees else 1, adjustable="datalim")
    axes.set_axis_off()
    axes.set_title(f"From {' to '.join(map(shortened, ends))}", **_TITLE)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False)


def _draw_network(axes: "Axes", problem: Problem, layout: Layout) -> list[Matrix]:
    """Draw the arcs whose ends have coordinates, with a cross on each closed one. Returns their lines."""
    from matplotlib.collections import LineCollection

    network = problem.feasible.document()
    labels = np.array(network["labels"], dtype=object)
    arcs = enumerate(zip(labels[network["tails"]], labels[network["heads"]], strict=True))
    lines = {arc: layout.line(arc, *ends) for arc, ends in arcs if set(ends) <= layout.coordinates.keys()}
    many = len(lines) > 2000
    style: dict[str, Any] = {"linewidths": 0.4 if many else 0.9, "rasterized": many, "zorder": 1}
    axes.add_collection(LineCollection(list(lines.values()), colors=_NETWORK, **style))
    if closed := [lines[arc] for arc in network.get("closed", ()) if arc in lines]:
        axes.add_collection(LineCollection(closed, colors=_CLOSED, linewidths=1.2))
        middles = np.array([(line[len(line) // 2] + line[(len(line) - 1) // 2]) / 2 for line in closed])
        axes.plot(*middles.T, "x", color=_CLOSED, markersize=8, markeredgewidth=2, zorder=3, label="Closed")
    return list(lines.values())


def _name(axes: "Axes", node: str, point: Vector, middle: Vector, weight: str) -> None:
    """Write a node's name above or below it, on the side away from the middle of the trip."""
    from matplotlib.patheffects import withStroke

    right, up = np.where(point >= middle, 1, -1).tolist()
    halo = [withStroke(linewidth=3, foreground="white")]
    style: dict[str, Any] = {"fontweight": weight, "fontsize": 9, "path_effects": halo, "parse_math": False}
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "bottom" if up > 0 else "top"}
    axes.annotate(shortened(node), (point[0], point[1]), (12 * right, 7 * up), zorder=5, **place, **style)


def _chart_alternatives(axes: "Axes", result: Result, shown: list[_Shown]) -> None:
    """A line from each route's mean to its cost."""
    for rank, (route, _, colour) in enumerate(shown, 1):
        axes.plot([route.mean, route.cost], [rank, rank], color=colour, linewidth=3)
        axes.plot(route.mean, rank, "o", color=colour, markerfacecolor="white", markersize=9, markeredgewidth=2)
        axes.plot(route.cost, rank, "o", color=colour, markersize=9)
    ranks = range(1, len(shown) + 1, 1 + len(shown) // 25)
    axes.set_yticks(ranks, [f"Route {rank}" for rank in ranks])
    axes.set(xlabel=f"From the mean (○) to the cost (●), which is mean + {result.omega:.4g}·std")
    axes.set_ylim(len(shown) + 0.7, 0.3)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(axis="x", color="#e8eaed")
    limit = "" if result.overlap is None else f", overlap ≤ {100 * result.overlap:g} %"
    axes.set_title(f"{_status(result)}: the best routes{limit}", **_TITLE)


def _chart_frontier(axes: "Axes", result: Result, shown: list[_Shown]) -> None:
    """Mean against deviation. The slope between two neighbours is the Ω at which the one gives way to the other."""
    sign = -1 if "value" in result.extras else 1
    points = [(piece.std, sign * piece.mean) for piece, _, _ in shown]
    axes.plot(*np.transpose(points), color=_NETWORK, linewidth=1.5)
    for place, ((piece, _, colour), point) in enumerate(zip(shown, points, strict=True)):
        axes.plot(*point, "o", color=colour, markersize=9)
        text = letters(place) + (f": {_span(piece)}" if len(shown) <= len(COLOURS) else "")
        axes.annotate(text, point, (6, 6 * sign), textcoords="offset points", va="bottom" if sign > 0 else "top")
    axes.margins(0.12)
    left, right = axes.get_xlim()
    axes.set(xlabel="Standard deviation", ylabel="Mean", xlim=(left, right + 0.45 * (right - left)))  # for the labels
    axes.ticklabel_format(useOffset=False)
    axes.grid(color="#e8eaed")
    axes.set_title(f"{_status(result)}: the best {noun_of(result.solution)} for each Ω", **_TITLE)


def _chart_bounds(axes: "Axes", result: Result, _shown: list[_Shown]) -> None:
    """The best cost and the lower bound over time."""
    moments = [(step.seconds, step.cost, step.lower_bound) for step in result.history]
    end = max([0, *(seconds for seconds, *_ in moments)]) if "deadline" in result.extras else result.seconds
    seconds, costs, bounds = np.array([*moments, (end, result.cost, result.lower_bound)]).T
    axes.fill_between(seconds, bounds, costs, step="post", color=_GREEN, alpha=0.1, linewidth=0)
    best = f"Best {noun_of(result.solution)} so far"
    for values, colour, label in ((costs, _BLUE, best), (bounds, _GREEN, "Certified lower bound")):
        axes.step(seconds, values, where="post", color=colour, linewidth=2, label=label, marker="o", markevery=[-1])
    if "deadline" in result.extras:
        axes.axhline(result.deadline, color="black", linestyle=":", linewidth=1.2, label="Deadline")
    elif 0 < result.nominal.cost - result.cost <= 2 * (result.cost - bounds[0]):  # or it would flatten the curves
        label = f"Nominal {noun_of(result.solution)}"
        axes.axhline(result.nominal.cost, color=_ORANGE, linestyle="--", linewidth=1.4, label=label)
    if np.ptp([*costs, *bounds]) < 1e-6 * abs(result.cost):  # do not magnify the rounding of an instant proof
        axes.set_ylim(*sorted((result.cost * 0.99, result.cost * 1.01)))
    axes.set(xlabel="Seconds", ylabel=f"Cost: mean + {result.omega:.4g}·std", xlim=(0, None))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(axis="y", color="#e8eaed")
    chance = result.extras.get("probability_bound")
    proved = f"gap {gap_text(result.gap)}" if chance is None else f"no chance above {percent(chance, True)}"
    axes.set_title(f"{_status(result)}, {proved}", **_TITLE)
    axes.legend(loc="best", frameon=False)


def _status(result: Result) -> str:
    return result.status.replace("_", " ").capitalize()
