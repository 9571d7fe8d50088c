"""A run whose driver is this process, as a job in a store."""

import logging
from collections.abc import Callable
from typing import Any

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.driver import create_job, drive_one, require_storable
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.search import engine
from pierra_dist.search.runtime import Callback
from pierra_dist.store.jobs import Location, probe_file
from pierra_dist.store.places import open_store

log = logging.getLogger(__name__)


def run_here(
    problem: Problem,
    settings: Settings,
    *,
    cluster: ClusterChoice,
    store: Location,
    start: Any = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] = bool,
) -> Result:
    place = open_store(store)
    require_storable(problem)
    with probe_file(place):
        first_state = engine.prepare(problem, settings, start)
    turn = create_job(place, problem, settings, first_state, None)
    log.info("job %s in %s", turn.job.id, place)
    return drive_one(turn, cluster, lambda: problem, callback, cancelled)
