"""To be removed: use `Run.answer`."""

from typing import Any

from pierra_dist.jobs.run import Run
from pierra_dist.store.jobs import job_store


def run_here(problem: Any, settings: Any, question: Any, *, store: Any, **run: Any) -> Any:
    return Run(**run).answer(problem, settings, question, job_store(store))
