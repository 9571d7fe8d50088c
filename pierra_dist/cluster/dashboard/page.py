"""Serve the Pierra page of the Dask dashboard, and the changes for which it asks each second.

The browser sorts, filters and draws, in page.js. The scheduler only formats the jobs that have changed.
"""

import json
import math
import time
from functools import cache
from importlib.resources import files
from typing import Any

from distributed.dashboard.components.scheduler import env
from distributed.dashboard.scheduler import template_variables
from tornado.web import HTTPError, RequestHandler

from pierra_dist.cluster.dashboard.curves import curves, empty_plots
from pierra_dist.cluster.dashboard.entries import Entry, Ledger
from pierra_dist.support.arrays import Document
from pierra_dist.support.job_cells import COLOURS, figures, remark, standing, workers
from pierra_dist.support.phrases import age_text

_PATH = "pierra"
_KINDS = ("html", "css", "js")


def mount(scheduler: Any, ledger: Ledger) -> None:
    """Add the page to a scheduler's dashboard, if it has one, and link it from the menu."""
    routes = scheduler.http_application
    dashboard = next((app for app in routes.applications if "/status" in getattr(app, "app_paths", ())), None)
    if dashboard is None:
        return
    menu = template_variables(scheduler)  # memoised: every page of this dashboard shares its list of links

    @cache
    def page() -> str:
        html, style, script = (files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in _KINDS)
        setup = json.dumps({"colours": COLOURS, "plots": empty_plots()}).replace("<", "\\u003c")
        return str(env.from_string(html).render(menu, style=style, script=script, setup=setup))

    class Page(RequestHandler):
        def get(self) -> None:
            self.write(page())

    class Changes(RequestHandler):
        def get(self) -> None:
            if not (since := self.get_argument("since", "0")).isdecimal():
                raise HTTPError(400, "since must be a whole number")
            is_current = self.get_argument("edition", "") == ledger.edition
            self.set_header("Cache-Control", "no-store")
            self.write(_changes(ledger, int(since) if is_current else 0, self.get_argument("job", "")))

    path = f"{dashboard.prefix.rstrip('/')}/{_PATH}"
    routes.add_handlers(r".*$", [(path, Page), (f"{path}/changes", Changes)])
    menu["pages"].append(_PATH)


def _changes(ledger: Ledger, since: int, plotted: str) -> Document:
    rows = [_row(entry) for entry in ledger.changed_since(since)]
    changes: Document = {"edition": ledger.edition, "since": ledger.changes, "jobs": rows}
    if entry := ledger.entries.get(plotted):
        age = None if entry.checkpoint_time is None else age_text(time.time() - entry.checkpoint_time)
        changes["plotted"] = {"job": plotted, "checkpoint": age, "curves": curves(entry)}
    return changes


def _row(entry: Entry) -> Document:
    """A job with the `text` of each column, and the `values` by which the columns of numbers are sorted."""
    status = entry.status()
    kind, words = standing(status["state"], status.get("outcome"))
    numbers, priority = figures(status), status.get("priority") or 0
    where = " · ".join(filter(None, [remark(status), workers(status)]))
    text = {"job": status["job"], "name": status["name"], "state": words, "remark": where}
    values = {key: value for key in numbers if (value := status.get(key)) is not None and math.isfinite(value)}
    return {
        "kind": kind,
        "state": status["state"],
        "tags": [(key, str(value)) for key, value in (status.get("tags") or {}).items()],
        "text": text | numbers | {"priority": str(priority or "")},
        "values": values | {"job": entry.arrival, "priority": priority},
    }
