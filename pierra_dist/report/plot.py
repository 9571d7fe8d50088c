"""A picture for a report: both routes on the network, and both bounds over time."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pierra_dist.errors import InputError
from pierra_dist.model.result import Result
from pierra_dist.report.geojson import Point, trace, within_globe
from pierra_dist.report.text import gap_text, percent

_ROBUST, _NOMINAL, _BOUND, _NETWORK = "#0072b2", "#e69f00", "#009e73", "#c9ccd1"  # told apart by colour-blind eyes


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
        ("Robust", result.solution, robust, _ROBUST, 2.0, 3),
        ("Nominal", result.nominal, nominal, _NOMINAL, 4.6, 2),
    ):
        chance = (result.extras if name == "Robust" else solution).get("probability")
        verdict = f"cost {solution.cost:.5g}" if chance is None else f"in time {percent(chance)}"
        label = f"{name}: mean {solution.mean:.5g}, std {solution.std:.4g}, {verdict}"
        axes.plot(*points.T, color=colour, linewidth=width, zorder=layer, solid_capstyle="round", label=label)
    for place, marker in ((0, "o"), (-1, "s")):
        axes.plot(*robust[place], marker=marker, color="black", markeredgecolor="white", markersize=8, zorder=4)
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        name = _short(result.route[place])
        axes.annotate(name, robust[place], (7, 7), textcoords="offset points", bbox=box, parse_math=False, zorder=5)

    # A trip across a corner of a large network is shown with its surroundings, not as a speck.
    trip, everything = np.vstack([nominal, robust]), np.reshape(lines or robust, (-1, 2))
    reach = 0.35 * np.ptp(trip, axis=0).max() or math.inf
    low = np.maximum(trip.min(axis=0) - reach, everything.min(axis=0))
    high = np.minimum(trip.max(axis=0) + reach, everything.max(axis=0))
    axes.dataLim.set_points(np.array([low, high]))
    axes.autoscale_view()
    in_degrees = within_globe(coordinates.values()) and (everything % 1).any()
    axes.set_aspect(1 / math.cos(math.radians(trip[:, 1].mean())) if in_degrees else 1, adjustable="datalim")
    axes.set_axis_off()
    ends = " to ".join(_short(result.route[place]) for place in (0, -1))
    axes.set_title(f"From {ends}", loc="left", fontweight="bold", parse_math=False)
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False)


def _draw_bounds(axes: Axes, result: Result) -> None:
    moments = [(step.seconds, step.cost, step.lower_bound) for step in result.history]
    end = max([0, *(seconds for seconds, *_ in moments)]) if "deadline" in result.extras else result.seconds
    seconds, costs, bounds = np.array([*moments, (end, result.cost, result.lower_bound)]).T
    axes.fill_between(seconds, bounds, costs, step="post", color=_BOUND, alpha=0.1, linewidth=0)
    for values, colour, label in ((costs, _ROBUST, "Best route so far"), (bounds, _BOUND, "Certified lower bound")):
        axes.step(seconds, values, where="post", color=colour, linewidth=2, label=label, marker="o", markevery=[-1])
    if result.nominal.cost > result.cost:
        axes.axhline(result.nominal.cost, color=_NOMINAL, linestyle="--", linewidth=1.4, label="Nominal route")
    axes.set(xlabel="Seconds", ylabel=f"Cost: mean + {result.omega:.4g}·std", xlim=(0, None))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e8eaed")
    axes.set_axisbelow(True)
    status = result.status.replace("_", " ").capitalize()
    axes.set_title(f"{status}, gap {gap_text(result.gap)}", loc="left", fontweight="bold")
    axes.legend(loc="best", frameon=False)


def _short(label: str) -> str:
    return label if len(label) <= 28 else label[:27] + "…"
