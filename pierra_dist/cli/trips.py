"""Many trips on the command line: their options, their lines and their exit status."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from pierra_dist.cli.files import write_maps
from pierra_dist.cli.inputs import Query
from pierra_dist.cli.options import Options, flag, given, group, option
from pierra_dist.cli.output import print_json, print_text, say
from pierra_dist.cli.running import foreground
from pierra_dist.cluster.checks import require_fit_cluster
from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.run import Run
from pierra_dist.jobs.trips import solve_trips
from pierra_dist.model.arrays import Point
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.report.progress import live
from pierra_dist.report.text import summary
from pierra_dist.sets.trips import Trip
from pierra_dist.store.documents import write_document
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.places import Store
from pierra_dist.store.trips import TRIPS, Answer, read_answers, read_trips
from pierra_dist.store.turns import Turn, new_job

trip_options = group(
    "The network and the trip", option("--pairs", "FILE", "Many trips: columns source, target and optionally omega.")
)


def solve_many(query: Query, settings: Settings, coordinates: Mapping[str, Point], options: Options) -> int:
    """Print a line for each trip, and return the exit status."""
    trips, done = query.trips or [], list[Answer]()
    with foreground(options) as run:
        cluster = run.cluster
        if cluster.client is not None and cluster.dashboard:
            say(f"Dashboard: {cluster.dashboard}")
        if (store := run.store(query.problem)) is not None:
            turn = _store_trips(query, settings, store, None)
            say(f"job {turn.job.id} in {store}")
            Run(cluster, cancelled=run.stop).drive(turn)
            print_many(turn.job, coordinates, options, stopped=run.stop())
            return run.exit_status
        answers = solve_trips(query.problem, trips, settings, query.question, cluster=cluster, cancelled=run.stop)
        # On a terminal, the lines themselves show the progress.
        with nullcontext() if sys.stdout.isatty() else live(lambda: f"{len(done):,} of {len(trips):,} trips"):
            for answer, trip in zip(answers, trips, strict=False):
                done.append(answer)
                _print_trip(trip, answer, options["as_json"])
    _finish(done, options["pairs"], coordinates, options, run.stop())
    return run.exit_status


def submit_many(query: Query, settings: Settings, client: Any, store: Store, name: str | None) -> StoredJob:
    from pierra_dist.jobs.service import hand_over

    require_fit_cluster(client, store)
    hand_over(turn := _store_trips(query, settings, store, name), client)
    return turn.job


def print_many(job: StoredJob, coordinates: Mapping[str, Point], options: Options, *, stopped: bool = False) -> None:
    """Print the lines of a job of trips that is done or cancelled."""
    for name in given(options, ("certificate", "plot")):
        raise InputError(f"job {job.id} has many trips, without certificates, and {flag(name)} is for one trip")
    answers = read_answers(job)
    for trip, answer in zip(read_trips(job), answers, strict=True):
        _print_trip(trip, answer, options["as_json"])
    _finish(answers, f"job {job.id}", coordinates, options, stopped)


def _store_trips(query: Query, settings: Settings, store: Store, name: str | None) -> Turn:
    trips = query.trips or []
    name = f"{len(trips):,} trips" if name is None else name
    with new_job(store, query.problem, settings, query.question, name, trips=len(trips)) as turn:
        write_document(turn.job.place, TRIPS, {"pairs": list(trips)})
    return turn


def _print_trip(trip: Trip, answer: Answer, as_json: bool) -> None:
    source, target, _ = trip
    if as_json:
        keys = answer.to_dict() if isinstance(answer, Result) else {"error": str(answer)}
        print_json({"format": Result.format, "source": source, "target": target} | keys)
    else:
        print_text(f"{source} to {target}: {summary(answer) if isinstance(answer, Result) else f'error: {answer}'}")


def _finish(
    answers: Sequence[Answer], whose: str, coordinates: Mapping[str, Point], options: Options, stopped: bool
) -> None:
    """Write the map, and raise if a trip has no result. That is bad input only if nothing else went wrong."""
    write_maps([answer for answer in answers if isinstance(answer, Result)], (), coordinates, options)
    if not stopped and (errors := [answer for answer in answers if isinstance(answer, Exception)]):
        kind = InputError if all(isinstance(error, InputError) for error in errors) else PierraError
        raise kind(f"{whose}: no result for {len(errors):,} of {len(answers):,} trips")
