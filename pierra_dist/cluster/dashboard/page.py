"""The Pierra page of the Dask dashboard: a table of the jobs, and the plots of one of them."""

import math
import time
from collections.abc import Mapping
from decimal import ROUND_FLOOR
from html import escape
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, HoverTool, PrintfTickFormatter
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.markups import Div
from bokeh.plotting import figure
from distributed.dashboard.components import add_periodic_callback
from distributed.dashboard.components.scheduler import BOKEH_THEME, env
from distributed.dashboard.core import BokehApplication
from distributed.dashboard.scheduler import template_variables
from tornado.ioloop import IOLoop

from pierra_dist.cluster.dashboard.entries import Entry
from pierra_dist.model.result import relative_gap
from pierra_dist.support.phrases import age_text, gap_text, number

_PATH = "pierra"
_REFRESH_MILLISECONDS = 500
_LEAST_GAP = 1e-6
"""A closed gap has no place on a log scale, so it is shown as this."""
_NEWEST = "newest"
_FIGURES = ("seconds", "iterations", "cost", "bound", "arcs")
_HEADINGS = ("Job", "Name", "State", "Iterations", "Cost", "Lower bound", "Gap", "Arcs left", "Checkpoint")
_STYLE = """
:host, .bk-clearfix { width: 100%; }
table { width: 100%; border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 12px; border-bottom: 1px solid #ddd; text-align: right; white-space: nowrap; }
:is(th, td):nth-child(-n+3) { text-align: left; }
td:nth-child(2) { max-width: 30em; overflow: hidden; text-overflow: ellipsis; }
tr.shown { background: #eef4fb; }
tr.running td:nth-child(3) { color: #0072b2; font-weight: bold; }
tr.done td:nth-child(3) { color: #007a59; }
tr:is(.failed, .interrupted) td:nth-child(3) { color: #c0392b; font-weight: bold; }
"""


def mount(scheduler: Any, entries: Mapping[str, Entry]) -> None:
    """Add the page to a scheduler's dashboard, if it has one, and link it from the menu."""
    routes = scheduler.http_application
    dashboard = next((app for app in routes.applications if "/status" in getattr(app, "app_paths", ())), None)
    if dashboard is None:
        return

    def build(_scheduler: Any, extra: dict[str, Any], document: Any) -> None:
        page = _Page(entries)
        page.update()
        add_periodic_callback(document, page, _REFRESH_MILLISECONDS)
        document.title = "Dask: Pierra"
        document.add_root(page.root)
        document.template = env.get_template("simple.html")
        document.template_variables.update(extra)
        document.theme = BOKEH_THEME

    menu = template_variables(scheduler)  # memoised: every page of this dashboard shares its list of links
    application = BokehApplication({f"/{_PATH}": build}, scheduler, dashboard.prefix, menu)
    routes.add_application(application)
    application.initialize(IOLoop.current())
    application.start()
    menu["pages"].append(_PATH)


class _Page:
    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self._entries = entries
        self._plotted: object = None
        self._source = ColumnDataSource({name: [] for name in (*_FIGURES, "gap")}, name="points")
        self._table = Div(name="jobs", disable_math=True, stylesheets=[_STYLE], sizing_mode="stretch_width")
        self._table.styles = {"max-height": "40vh", "overflow-y": "auto"}
        self._choice = Select(name="choice", value=_NEWEST, width=420)
        bounds, gap, arcs = self._plot("Cost and lower bound"), self._plot("Gap", "log"), self._plot("Arcs left")
        self._line(bounds, "cost", "#d55e00", legend_label="cost of the best solution")
        self._line(bounds, "bound", "#0072b2", legend_label="lower bound")
        self._line(gap, "gap", "#007a59")
        self._line(arcs, "arcs", "#555555")
        bounds.legend.update(location="bottom_right", background_fill_alpha=0.6, border_line_alpha=0)
        # Bokeh's own log axis leaves a range of less than two decades almost unlabelled.
        gap.yaxis.ticker = [float(f"{digit}e{power}") for power in range(-4, 6) for digit in (1, 3)]
        gap.yaxis.formatter = PrintfTickFormatter(format="%g %%")
        arcs.y_range.start = 0
        gap.x_range = arcs.x_range = bounds.x_range
        plots = row(bounds, gap, arcs, sizing_mode="stretch_width")
        self.root = column(self._table, self._choice, plots, sizing_mode="stretch_width", margin=12, spacing=12)

    def update(self) -> None:
        entries = dict(reversed([*self._entries.items()]))
        running = [job for job, entry in entries.items() if entry.state == "running"]
        shown = self._choice.value if self._choice.value in entries else next(iter(running or entries), None)
        labels = {_NEWEST: "Plot the newest running job"} | {job: f"Plot {job}" for job in entries}
        self._choice.update(options=list(labels.items()))
        rows = "".join(_row(job, entry, job == shown) for job, entry in entries.items())
        head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
        self._table.text = f"<table><tr>{head}</tr>{rows}</table>" if rows else "No job has run on this cluster yet."
        points = [] if shown is None else entries[shown].points
        if self._plotted != (shown, points[-1:]):
            self._plotted = (shown, points[-1:])
            columns = {name: [_finite(point[place]) for point in points] for place, name in enumerate(_FIGURES)}
            self._source.data = columns | {"gap": [100 * max(_gap(point), _LEAST_GAP) for point in points]}

    def _plot(self, title: str, scale: Any = "linear") -> Any:
        plot = figure(title=title, name=title, y_axis_type=scale, height=380, tools="xpan,xwheel_zoom,reset")
        plot.update(sizing_mode="stretch_width", toolbar_location=None)
        plot.xaxis.axis_label = "seconds"
        return plot

    def _line(self, plot: Any, name: str, colour: str, **legend: str) -> None:
        plot.step("seconds", name, source=self._source, mode="after", color=colour, line_width=2, **legend)
        dots = plot.scatter("seconds", name, source=self._source, color=colour, size=2)
        plot.add_tools(HoverTool(renderers=[dots], tooltips=[("iterations", "@iterations"), (name, f"@{name}")]))


def _row(job: str, entry: Entry, shown: bool) -> str:
    figures = [""] * 5
    if entry.points:
        _, iterations, cost, bound, arcs = entry.points[-1]
        proved = number(bound, ROUND_FLOOR, cost), gap_text(relative_gap(cost, bound))
        figures = [f"{iterations:,.0f}", number(cost), *proved, f"{arcs:,.0f}"]
    age = "none" if entry.checkpoint_time is None else age_text(time.time() - entry.checkpoint_time)
    cells = "".join(f"<td>{escape(cell)}</td>" for cell in (job, entry.name, entry.state, *figures, age))
    return f'<tr class="{escape(entry.state)}{" shown" if shown else ""}">{cells}</tr>'


def _gap(point: list[float]) -> float:
    gap = relative_gap(point[2], point[3])
    return math.nan if gap is None else _finite(gap)


def _finite(value: float) -> float:
    return value if math.isfinite(value) else math.nan
