"""The Python functions `solve`, `solve_pairs` and `submit`."""

import signal
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal

from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.jobs.job import Job, require_client
from pierra_dist.jobs.runner import Run, store_for
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Progress, Result
from pierra_dist.questions.cautions import Cautions
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.questions.prepared import PreparedNetwork
from pierra_dist.questions.survey import Answer
from pierra_dist.sets.routes.trip_list import trips_from
from pierra_dist.store.certificates import CertificateFolder
from pierra_dist.store.jobs import Location, job_store
from pierra_dist.store.labels import Labels, Tags, checked_tags
from pierra_dist.support.interrupts import stopping_on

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

    The workers of `client` are used where they pay, and the rest runs in this process. `callback` sees each
    `Progress`, and stops the run by returning a true value. With a `store` the run is a job that can be resumed. The
    default store is that of PIERRA_STORE, and False means none.

    The other keywords are the question (such as `start`, `deadline` and `holdout`) and the settings (such as `gap`
    and `time_limit`). docs/python.md lists them all.
    """
    inquiry = Inquiry.from_keywords(problem, keywords)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Progress, not {callback!r}")
    cluster = ClusterChoice(client=None if client is None else require_client(client))
    own_handler = signal.getsignal(signal.SIGINT) is not signal.default_int_handler  # The caller's handler stays.
    with cluster, stopping_on(*([] if own_handler else [signal.SIGINT])) as stop:
        return Run(cluster, callback, stop).result(inquiry, store_for(problem, store))


def solve_pairs(
    network: PreparedNetwork | Problem,
    pairs: Iterable[Sequence[Any]] | None = None,
    *,
    zones: Iterable[Hashable] | None = None,
    client: "Client | None" = None,
    store: Location | Literal[False] | None = None,
    certificates: Location | None = None,
    **keywords: Any,
) -> Iterator[Answer]:
    """Yield an answer for each of many trips, in order. The work is done as you iterate.

    A pair is (source, target), (source, target, omega) or (source, target, omega, ids of closed arcs). Instead of
    pairs, `zones` asks for the trips from each of these nodes to each other one. A trip without a route gets an answer
    with an `error`, and the rest go on. `certificates` names a folder for a small proof of each result. The other
    keywords are as for `solve`, and hold for each trip.
    """
    inquiry = Inquiry.from_keywords(network, keywords, trips_from(pairs, zones))
    cluster = ClusterChoice(client=None if client is None else require_client(client))
    answers = _with_cautions(Run(cluster).answers(inquiry, store_for(inquiry.problem, store)))
    return answers if certificates is None else map(CertificateFolder(certificates).add, answers)


def _with_cautions(answers: Generator[Answer, None, None]) -> Iterator[Answer]:
    """Pass the answers on, and after the last one log each kind of warning once."""
    cautions = Cautions()
    with closing(answers):
        for answer in answers:
            if answer.result is not None:
                cautions.add(answer.result, f"{answer.source} to {answer.target}")
            yield answer
    cautions.warn()


def submit(
    problem: Problem | PreparedNetwork,
    *,
    pairs: Iterable[Sequence[Any]] | None = None,
    zones: Iterable[Hashable] | None = None,
    client: "Client | None" = None,
    store: Location | None = None,
    name: str | None = None,
    priority: int = 0,
    tags: Tags | None = None,
    **keywords: Any,
) -> Job:
    """Find a first solution here, store it with the problem, and leave the rest to the cluster of `client`.

    A job of higher `priority` starts first. `name` and `tags` come back in lists of jobs, in tables and on the
    dashboard. The question and the settings are as for `solve`. With `pairs` or `zones`, the job is that of
    `solve_pairs`, and its `answers` take the place of a result.
    """
    if client is None:
        raise InputError(f"{NO_SCHEDULER}; then pass client=distributed.Client('tcp://127.0.0.1:8786')")
    from pierra_dist.jobs.service import submit_job

    has_trips = isinstance(problem, PreparedNetwork) or pairs is not None or zones is not None
    inquiry = Inquiry.from_keywords(problem, keywords, trips_from(pairs, zones) if has_trips else None)
    labels = Labels(name, priority, checked_tags(tags))
    return Job.of(submit_job(inquiry, require_client(client), job_store(store), labels))
