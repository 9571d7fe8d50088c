"""A picture for a report: both routes on the network, and both bounds over time."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Point, Vector
from pierra_dist.model.result import Result
from pierra_dist.phrases import gap_text, percent, printable
from pierra_dist.report.geojson import trace, within_globe

_ROBUST, _NOMINAL, _BOUND, _NETWORK = "#0072b2", "#e69f00", "#009e73", "#c9ccd1"  # told apart by colour-blind eyes
_MOST_NAMES = 14


def require_picture_format(path: str) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell a picture's format from the name {path}; end it with .png, .svg or .pdf")


def draw(result: Result, arcs: Iterable[tuple[str, str]], coordinates: Mapping[str, Point]) -> Figure:
    """Without coordinates, only the bounds."""
    figure = Figure(figsize=(11.5 if coordinates else 6.5, 5.6), dpi=160, layout="constrained")
    if coordinates:
        left, right = figure.subplots(1, 2, width_ratios=(6, 5))
        _draw_routes(left, result, arcs, coordinates)
    else:
        right = figure.subplots()
    _draw_bounds(right, result)
    return figure


def _draw_routes(axes: Axes, result: Result, arcs: Iterable[tuple[str, str]], coordinates: Mapping[str, Point]) -> None:
    lines = [(coordinates[tail], coordinates[head]) for tail, head in arcs if {tail, head} <= coordinates.keys()]
    many = len(lines) > 2000
    axes.add_collection(LineCollection(lines, colors=_NETWORK, linewidths=0.4 if many else 0.9, rasterized=many))
    nominal, robust = (np.array(trace(route, coordinates)) for route in (result.nominal.route, result.route))
    for name, solution, points, colour, width, layer in (
        ("Robust", result.solution, robust, _ROBUST, 4.6, 2),
        ("Nominal", result.nominal, nominal, _NOMINAL, 1.9, 3),  # inside the other, where they run together
    ):
        chance = (result.extras if name == "Robust" else solution).get("probability")
        verdict = f"cost {solution.cost:.5g}" if chance is None else f"in time {percent(chance)}"
        label = f"{name}: mean {solution.mean:.5g}, std {solution.std:.4g}, {verdict}"
        axes.plot(*points.T, color=colour, linewidth=width, zorder=layer, solid_capstyle="round", label=label)
    for place, marker in ((0, "o"), (-1, "s")):
        axes.plot(*robust[place], marker=marker, color="black", markeredgecolor="white", markersize=9, zorder=4)
    stops, ends = dict.fromkeys([*result.route, *result.nominal.route]), (result.route[0], result.route[-1])
    middle = np.vstack([nominal, robust]).mean(axis=0)
    for node in stops if len(stops) <= _MOST_NAMES else ends:
        _name(axes, node, np.array(coordinates[node]), middle, "bold" if node in ends else "normal")

    # A trip across a corner of a large network is shown with its surroundings, not as a speck.
    trip, everything = np.vstack([nominal, robust]), np.reshape(lines or robust, (-1, 2))
    reach = 0.35 * np.ptp(trip, axis=0).max() or math.inf
    low = np.maximum(trip.min(axis=0) - reach, everything.min(axis=0))
    high = np.minimum(trip.max(axis=0) + reach, everything.max(axis=0))
    axes.dataLim.set_points(np.array([low, high]))
    axes.margins(0.12 if len(stops) <= _MOST_NAMES else 0.05, 0.05)  # room for the names
    in_degrees = within_globe(coordinates.values()) and (everything % 1).any()
    axes.set_aspect(1 / math.cos(math.radians(trip[:, 1].mean())) if in_degrees else 1, adjustable="datalim")
    axes.set_axis_off()
    axes.set_title(f"From {' to '.join(map(_short, ends))}", loc="left", fontweight="bold", parse_math=False)
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False)


def _name(axes: Axes, node: str, point: Vector, middle: Vector, weight: str) -> None:
    """Above or below the node, on the side away from the trip's middle."""
    right, up = np.where(point >= middle, 1, -1).tolist()
    halo = [withStroke(linewidth=3, foreground="white")]
    style: dict[str, Any] = {
        "fontweight": weight,
        "fontsize": 9,
        "path_effects": halo,
        "parse_math": False,
        "zorder": 5,
    }
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "bottom" if up > 0 else "top"}
    axes.annotate(_short(node), (point[0], point[1]), (12 * right, 7 * up), **place, **style)


def _draw_bounds(axes: Axes, result: Result) -> None:
    moments = [(step.seconds, step.cost, step.lower_bound) for step in result.history]
    end = max([0, *(seconds for seconds, *_ in moments)]) if "deadline" in result.extras else result.seconds
    seconds, costs, bounds = np.array([*moments, (end, result.cost, result.lower_bound)]).T
    axes.fill_between(seconds, bounds, costs, step="post", color=_BOUND, alpha=0.1, linewidth=0)
    for values, colour, label in ((costs, _ROBUST, "Best route so far"), (bounds, _BOUND, "Certified lower bound")):
        axes.step(seconds, values, where="post", color=colour, linewidth=2, label=label, marker="o", markevery=[-1])
    if "deadline" in result.extras:
        axes.axhline(result.deadline, color="black", linestyle=":", linewidth=1.2, label="Deadline")
    elif 0 < result.nominal.cost - result.cost <= 2 * (result.cost - bounds[0]):  # or it would flatten the curves
        axes.axhline(result.nominal.cost, color=_NOMINAL, linestyle="--", linewidth=1.4, label="Nominal route")
    if np.ptp([*costs, *bounds]) < 1e-6 * abs(result.cost):  # proved at once: do not magnify the rounding
        axes.set_ylim(result.cost * 0.99, result.cost * 1.01)
    axes.set(xlabel="Seconds", ylabel=f"Cost: mean + {result.omega:.4g}·std", xlim=(0, None))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e8eaed")
    axes.set_axisbelow(True)
    status = result.status.replace("_", " ").capitalize()
    chance = result.extras.get("probability_bound")
    proved = f"gap {gap_text(result.gap)}" if chance is None else f"no chance above {percent(chance, True)}"
    axes.set_title(f"{status}, {proved}", loc="left", fontweight="bold")
    axes.legend(loc="best", frameon=False)


def _short(label: str) -> str:
    label = printable(label, "utf-8")
    return label if len(label) <= 28 else label[:27] + "…"
