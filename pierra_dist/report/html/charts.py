"""The report's charts, drawn with Bokeh.

A user's text goes only into data sources, which Bokeh shows as it is. In a title or an axis it could become a formula.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.properties import value
from bokeh.models import BasicTicker, ColumnDataSource, FixedTicker, HoverTool
from bokeh.plotting import figure

from pierra_dist.questions.promises import within
from pierra_dist.report.html.document import Amounts
from pierra_dist.support.arrays import Vector

INK, SOFT, GRID, LATE = "#1d2733", "#5a6673", "#e8ebee", "#c2182b"
FONT: dict[str, Any] = {"text_font": "system-ui, Helvetica, Arial, sans-serif", "text_font_size": "13px"}
_MOST_DOTS = 1500


class Strip(NamedTuple):
    """One row of dots: the times that a route took, with their dates if those are known."""

    name: str
    colour: str
    times: Vector
    days: Sequence[str] = ()


def dots_against_budget(strips: Sequence[Strip], budget: float, label: str, show: Amounts) -> Any:
    """A row of dots for each route. A dot beyond the budget is red."""
    chart = _chart(70 + 84 * len(strips), show.titled("Travel time"), None, y_range=(0.4 - len(strips), 0.85))
    chart.yaxis.visible = chart.ygrid.visible = False
    for row, strip in enumerate(strips):
        order = np.argsort(strip.times)
        order = order[np.unique(np.linspace(0, len(order) - 1, _MOST_DOTS).round().astype(int))]
        times = strip.times[order]
        data = {
            "x": times * show.factor,
            "y": 0.44 * (np.arange(len(times)) * 0.618 % 1) - 0.3 - row,  # neighbours land far apart
            "colour": np.where(is_late(times, budget), LATE, strip.colour).tolist(),
            "tip": [(f"{strip.days[at]}: " if strip.days else "") + show(strip.times[at]) for at in order],
        }
        size = 9 if len(times) < 200 else 5
        add_tips(chart, chart.scatter("x", "y", source=data, size=size, color="colour", alpha=0.75, line_color=None))
    left = min(budget, *(strip.times.min() for strip in strips)) * show.factor
    _budget_line(chart, budget * show.factor, 0.62, label, [left, max(s.times.max() for s in strips) * show.factor])
    names = [strip.name for strip in strips]
    write(chart, [left] * len(strips), 0.3 - np.arange(len(strips)), names, x_offset=-4)
    return chart


def bells_against_budget(routes: Sequence[tuple[str, float, float]], budget: float, label: str, show: Amounts) -> Any:
    """Draw a normal density for each route, which is given as its colour, its mean and its standard deviation."""
    chart = _chart(260, show.titled("Travel time"), None, y_range=(0, 1.2))
    chart.yaxis.visible = chart.ygrid.visible = False
    scores, least = np.linspace(-3.3, 3.3, 100), min(std for *_, std in routes)
    reach = [budget * show.factor]
    for colour, mean, std in routes:
        times, heights = (mean + std * scores) * show.factor, np.exp(-(scores**2) / 2) * least / std
        times, heights = times[times >= 0], heights[times >= 0]
        chart.varea(times, 0, heights, color=colour, alpha=0.12)
        chart.line(times, heights, color=colour, line_width=2.5)
        reach += [times[0], times[-1]]
    _budget_line(chart, budget * show.factor, 1.1, label, reach)
    return chart


def profile(entries: Sequence[Any], colours: Sequence[str], show: Amounts) -> Any:
    """The budget and the average time of each departure, over the times of the single days."""
    chart, places = _chart(340, "Departure", show.titled("Travel time")), np.arange(len(entries))
    ticks = places[:: -(-len(places) // 6)].tolist()
    chart.xaxis.ticker = FixedTicker(ticks=ticks)
    chart.xaxis.major_label_overrides = {at: entries[at]["depart"] for at in ticks}
    chart.xgrid.visible = False
    budgets, means = np.array([(entry["budget"], entry["replay"]["mean"]) for entry in entries]).T * show.factor
    days = np.array([(at, time) for at, entry in enumerate(entries) for time in entry["replay"]["times"]])
    chart.scatter(days[:, 0], days[:, 1] * show.factor, size=4, color="#aeb7c0", alpha=0.6, line_color=None)
    chart.line(places, means, color=SOFT, line_width=2, line_dash="dashed")
    chart.line(places, budgets, color=INK, line_width=2)
    tips = [f"Leave at {each['depart']}, allow {show(each['budget'], True)}" for each in entries]
    data = {"x": places, "y": budgets, "colour": list(colours), "tip": tips}
    add_tips(chart, chart.scatter("x", "y", source=data, size=12, fill_color="colour", line_color="white"))
    return chart


def trade_off(pieces: Sequence[Any], names: Sequence[str], colours: Sequence[str], show: Amounts) -> Any:
    chart = _chart(300, show.titled("Usual variation"), show.titled("Average time"))
    stds, means = np.array([(piece["std"], piece["mean"]) for piece in pieces]).T * show.factor
    chart.x_range.range_padding = chart.y_range.range_padding = 0.4
    chart.line(stds, means, color="#aeb7c0", line_width=2)
    chart.scatter(stds, means, size=14, fill_color=list(colours), line_color="white")
    write(chart, stds, means, names, x_offset=9, y_offset=-13)
    return chart


def histogram(values: Vector, title: str, show: Amounts) -> Any:
    chart = _chart(240, show.titled(title), "Trips")
    counts, edges = np.histogram(values * show.factor, min(int(2 * len(values) ** 0.4) + 1, 40))
    chart.quad(left=edges[:-1], right=edges[1:], bottom=0, top=counts, color="#0072b2", line_color="white")
    chart.y_range.start, chart.xgrid.visible, chart.yaxis.ticker = 0, False, BasicTicker(min_interval=1)
    return chart


def is_late(times: Vector, budget: float) -> Any:
    return ~within(times, budget)


def write(chart: Any, x: Any, y: Any, texts: Sequence[str], **style: Any) -> Any:
    source = ColumnDataSource({"x": x, "y": y, "text": list(texts)})
    style["text_font"] = value(FONT["text_font"])  # a bare name would be taken for that of a column
    plain = {"text_color": INK, "text_baseline": "middle", "background_fill_color": "white", "padding": (2, 1)}
    return chart.text("x", "y", "text", source=source, **FONT | plain | {"background_fill_alpha": 0.8} | style)


def _chart(height: int, across: str, up: str | None, **ranges: Any) -> Any:
    chart: Any = figure(height=height, sizing_mode="stretch_width", tools="", toolbar_location=None, **ranges)
    chart.xaxis.axis_label, chart.yaxis.axis_label, chart.outline_line_color = across, up, None
    chart.grid.grid_line_color = GRID
    lettering = FONT | {"text_color": SOFT, "text_font_style": "normal"}
    for axis in chart.axis:
        axis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        axis.update(**{f"{part}_{key}": lettering[key] for part in ("axis_label", "major_label") for key in lettering})
    return chart


def _budget_line(chart: Any, budget: float, top: float, label: str, reach: Sequence[float]) -> None:
    """Draw the budget as a dashed line, with its label on the side that has more room."""
    chart.line([budget, budget], [chart.y_range.start, chart.y_range.end], color=INK, line_width=2, line_dash="dashed")
    side = {"text_align": "right", "x_offset": -7} if 2 * budget > min(reach) + max(reach) else {"x_offset": 7}
    write(chart, [budget], [top], [label], text_font_style="bold", **side)


def add_tips(chart: Any, dots: Any) -> None:
    chart.add_tools(HoverTool(renderers=[dots], tooltips="@tip", visible=False))
