"""Python's `solve` and `submit`."""

import signal
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.interrupts import stopping_on
from pierra_dist.jobs.job import Job, require_client
from pierra_dist.jobs.run import Run, store_for
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.questions.question import split_keywords
from pierra_dist.store.jobs import Location, job_store

if TYPE_CHECKING:
    from distributed import Client

NO_SCHEDULER = (
    "a job needs a cluster that outlives this process (see docs/cluster.md). Start one with "
    "'dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787' and "
    "'dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --nworkers 2'"
)


def solve(
    problem: Problem,
    *,
    client: "Client | None" = None,
    callback: Callable[[Progress], object] | None = None,
    store: Location | Literal[False] | None = None,
    **keywords: Any,
) -> Result:
    """Return the best solution found, with a lower bound. Any stop, Ctrl-C included, returns both.

    The SDP runs on the workers of `client`, or else in this process. `callback` sees each `Progress`, and stops the
    run by returning a true value. With a `store` the run is a job that can be resumed. The default store is that of
    PIERRA_STORE, and False means none.

    The other keywords are the question (such as `start`, `deadline` and `holdout`) and the settings (such as `gap`
    and `time_limit`). docs/python.md lists them all.
    """
    settings, question = split_keywords(problem, keywords)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Progress, not {callback!r}")
    cluster = ClusterChoice(workers=0) if client is None else ClusterChoice(client=require_client(client))
    own_handler = signal.getsignal(signal.SIGINT) is not signal.default_int_handler  # a program's is left alone
    with cluster, stopping_on(*([] if own_handler else [signal.SIGINT])) as stop:
        return Run(cluster, callback, stop).answer(problem, settings, question, store_for(problem, store))


def submit(
    problem: Problem,
    *,
    client: "Client | None" = None,
    store: Location | None = None,
    name: str | None = None,
    **keywords: Any,
) -> Job:
    """Find a first solution here, store it with the problem, and leave the rest to the cluster of `client`.

    `name` is shown in lists of jobs and on the dashboard. The question and the settings are as for `solve`.
    """
    settings, question = split_keywords(problem, keywords)
    if client is None:
        raise InputError(f"{NO_SCHEDULER}; then pass client=distributed.Client('tcp://127.0.0.1:8786')")
    from pierra_dist.jobs.service import submit_job

    job = submit_job(problem, settings, question, require_client(client), job_store(store), name)
    return Job(job.id, job.store.root)


def run(problem: Problem, settings: Any, question: Any, *, cluster: ClusterChoice, store: Any = None) -> Result:
    """To be removed: use `Run.answer`."""
    return Run(cluster).answer(problem, settings, question, store and job_store(store))
