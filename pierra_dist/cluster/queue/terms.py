"""What the queue and its callers must agree on."""

import dask
from dask.utils import parse_timedelta

HANDLER = "pierra_queue"
"""The name under which the scheduler takes calls for the queue."""
ASK_VERSION = "pierra_dist.version:__version__"
"""Passed to `pkgutil.resolve_name` to ask for a process's version, which works even if Pierra is missing there."""


def patience() -> float:
    """The seconds after which a silent worker or scheduler is given up: Dask's setting `pierra.patience`."""
    return float(parse_timedelta(dask.config.get("pierra.patience", "30s")))
