"""The plots of one run. They are laid out here, and the browser fills them with the numbers from `curves`."""

import math
from typing import Any

import numpy as np
from bokeh.embed import json_item
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, HoverTool, NoOverlap
from bokeh.plotting import figure

from pierra_dist.cluster.dashboard.entries import POINT, Entry

_LEAST_GAP = 1e-6
"""A closed gap has no place on a log scale, so it is drawn at this value."""


def curves(entry: Entry) -> dict[str, list[float | None]]:
    columns = dict(zip(POINT, entry.points.T, strict=True))
    with np.errstate(all="ignore"):
        gap = (columns["cost"] - columns["lower_bound"]) / abs(columns["lower_bound"])
    columns["gap"] = 100 * np.maximum(gap, _LEAST_GAP)
    columns["residual"] = np.where(columns["residual"] > 0, columns["residual"], np.nan)
    return {name: [each if math.isfinite(each) else None for each in row.tolist()] for name, row in columns.items()}


def empty_plots() -> Any:
    """The plots as JSON, for BokehJS. page.js finds their parts by name."""
    source = ColumnDataSource({name: [] for name in (*POINT, "gap")}, name="points")
    bounds, gap = _plot("Cost and lower bound"), _plot("Gap", unit=" %")
    arcs, residual = _plot("Arcs left"), _plot("Residual", unit="")
    proved = [
        _line(bounds, source, "cost", "#d55e00", legend_label="best cost"),
        _line(bounds, source, "lower_bound", "#0072b2", legend_label="certified bound"),
    ]
    _line(bounds, source, "primal", "#7b52ab", legend_label="primal value", line_dash="dashed")
    _line(bounds, source, "estimate", "#56b4e9", legend_label="estimated bound", line_dash="dotted")
    bounds.y_range.renderers = proved  # The first estimates can be far off.
    for item in bounds.legend.items[2:]:
        item.name = "of the relaxation"
    (legend,) = bounds.legend
    legend.update(location="bottom_right", background_fill_alpha=0.7, border_line_alpha=0)
    legend.update(label_text_font_size="11px", spacing=0, padding=4, margin=4, glyph_height=14, label_height=14)
    _line(gap, source, "gap", "#00835f")
    _line(arcs, source, "arcs_left", "#555555")
    _line(residual, source, "residual", "#7b52ab")
    arcs.y_range.start = 0
    gap.x_range = arcs.x_range = residual.x_range = bounds.x_range
    return json_item(row(bounds, gap, arcs, residual, sizing_mode="stretch_width", spacing=16))


def _plot(title: str, unit: str | None = None) -> Any:
    """An empty plot against time. If a `unit` is given, even an empty one, the y-axis is logarithmic."""
    options: dict[str, Any] = {"y_axis_type": "linear" if unit is None else "log", "x_axis_label": "seconds"}
    plot: Any = figure(title=title, name=title, height=250, tools="", toolbar_location=None, **options)
    plot.update(sizing_mode="stretch_width", outline_line_alpha=0)
    for axis in plot.axis:
        axis.update(axis_line_color="#999", major_tick_line_color="#999", minor_tick_line_color=None)
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="11px", axis_label_standoff=2)
    plot.grid.grid_line_color = "#eee"
    if unit is not None:
        # Bokeh's own log axis leaves a range of less than two decades almost unlabelled.
        ticks = [float(f"{digit}e{power}") for power in range(-12, 6) for digit in (1, 3)]
        label = f"return (tick < 1e-4 ? tick.toExponential() : tick) + '{unit}'"
        plot.left[0].update(ticker=ticks, formatter=CustomJSTickFormatter(code=label), major_label_policy=NoOverlap())
        plot.ygrid.ticker = ticks
    return plot


def _line(plot: Any, source: ColumnDataSource, name: str, colour: str, **style: str) -> Any:
    """Draw a column as steps with dots, so that a run with a single point is visible too."""
    line = plot.step("seconds", name, source=source, mode="after", color=colour, line_width=2, **style)
    dots = plot.scatter("seconds", name, source=source, color=colour, size=4)
    tips = [(name.replace("_", " "), f"@{name}"), ("SDP steps", "@iterations"), ("seconds", "@seconds")]
    plot.add_tools(HoverTool(renderers=[dots], tooltips=tips))
    return line
