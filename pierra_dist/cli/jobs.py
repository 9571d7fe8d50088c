"""The commands for jobs: submit, jobs, status, result, cancel, resume and delete."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import click

from pierra_dist.cli.files import check_outputs, coordinates_from, write_certificate_of, write_maps
from pierra_dist.cli.inputs import given, query_from, settings_from
from pierra_dist.cli.messages import say
from pierra_dist.cli.options import (
    Command,
    Options,
    certificate_option,
    checkpoint_option,
    cluster_options,
    deadline_option,
    group,
    holdout_option,
    json_option,
    limit_options,
    map_options,
    option,
    route_options,
    solver_options,
    store_option,
)
from pierra_dist.cli.output import print_json, print_result, print_text, print_trip, require_all_answered
from pierra_dist.cli.running import foreground
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.driver import drive
from pierra_dist.cluster.job import RESUMABLE, Job, reopen, wait_for
from pierra_dist.cluster.submission import NO_SCHEDULER, submit_job
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.result import Result
from pierra_dist.report.jobs import jobs_table, status_report
from pierra_dist.report.progress import showing_progress
from pierra_dist.store.jobs import StoredJob, job_store
from pierra_dist.store.results import read_result
from pierra_dist.store.trips import read_answers, read_trips

_wait_option = group("Output", option("--wait", None, "Wait until the job has finished."))


def _job_command(function: Callable[..., Any]) -> click.Command:
    command: click.Command = store_option(json_option(click.command(cls=Command)(click.argument("job")(function))))
    return command


@route_options
@solver_options
@deadline_option
@holdout_option
@group("Where it is kept", option("--name", "TEXT", "What lists of jobs and the dashboard call it."))
@click.command(cls=Command)
@click.argument("arcs", required=False)
def submit(**options: Any) -> None:
    """Find a route here, leave its bound to the cluster at --scheduler, and print the job's id.

    ARCS and the options are as for solve; `pierra result` writes its files. With --pairs, all the trips are one job.
    """
    scheduler = options["scheduler"] or os.environ.get("DASK_SCHEDULER_ADDRESS")
    if not scheduler or options["workers"] is not None:
        raise InputError(f"{NO_SCHEDULER}; then give --scheduler tcp://127.0.0.1:8786, and no --workers")
    settings, store = settings_from(options), job_store(options["store"])
    query = query_from(options)
    with ClusterChoice(scheduler) as cluster:
        job = submit_job(query.problem, settings, query.question, cluster.client, store, options["name"], query.trips)
        _print_handed_over(job, cluster.dashboard)


@store_option
@json_option
@click.command(cls=Command)
def jobs(store: str | None, as_json: bool) -> int:
    """List the jobs in the store, oldest first."""
    statuses, unreadable = [], 0
    for job in StoredJob.every(store):
        try:
            statuses.append(job.record().status(job.id))
        except InputError:
            continue  # deleted just now
        except PierraError as error:
            say(f"Warning: {error}")
            unreadable += 1
    statuses.sort(key=lambda status: status.created)
    if as_json:
        for listed in statuses:
            print_json(listed)
    elif statuses:
        print_text(jobs_table(statuses))
    elif not unreadable:
        say(f"There are no jobs in {job_store(store)}.")
    return 1 if unreadable else 0


@_job_command
def status(job: str, store: str | None, as_json: bool) -> None:
    """Show a job's state and its bounds. This needs only the store."""
    _print_status(Job(job, store), as_json)


@_wait_option
@certificate_option
@map_options
@_job_command
def result(job: str, **options: Any) -> None:
    """Print the result of a job that is done or cancelled. This needs only the store."""
    stored = StoredJob.open(job, options["store"])
    check_outputs(options)
    coordinates = coordinates_from(options, {})
    if options["wait"]:
        wait_for(stored)
    answers = _print_result(stored, options)
    results = [answer for answer in answers if isinstance(answer, Result)]
    if coordinates and not all("route" in found.solution for found in results):
        raise InputError(f"job {job} has no route to draw; leave out --nodes")
    write_maps(results, _arcs_of(results), coordinates, options)
    require_all_answered(answers, f"job {job}")


@_job_command
def cancel(job: str, store: str | None, as_json: bool) -> None:
    """Stop a job. Its result is then the best so far, and it can be resumed."""
    found = Job(job, store)
    found.cancel()
    _print_status(found, as_json)


@limit_options
@cluster_options
@checkpoint_option
@_job_command
def resume(job: str, **options: Any) -> int:
    """Go on from a job's newest whole checkpoint, or take a finished job to a smaller gap.

    With --scheduler the cluster takes the job, and its id is printed. Otherwise it runs here, to its result.
    """
    stored, limits = StoredJob.open(job, options["store"]), given(options, RESUMABLE)
    with foreground(options) as run:
        cluster, stopped = run.cluster, run.stop
        if options["scheduler"] is not None:
            resumed = Job(job, options["store"]).resume(client=cluster.client, **limits)
            _print_handed_over(resumed, cluster.dashboard, options["as_json"])
            return 0
        with showing_progress("items", lambda: cluster.dashboard, stopped) as show:
            drive(reopen(stored, limits), cluster, callback=show, cancelled=stopped)
    answers = _print_result(stored, options)
    if not stopped():
        require_all_answered(answers, f"job {job}")
    return run.exit_status


@_job_command
def delete(job: str, store: str | None, as_json: bool) -> None:
    """Remove a job that is not running from the store, with its result and its certificate."""
    Job(job, store).delete()
    if as_json:
        print_json({"job": job, "deleted": True})
    else:
        say(f"Deleted job {job}.")


def _print_status(job: Job, as_json: bool) -> None:
    if as_json:
        print_json(job.status())
    else:
        print_text(status_report(job.status()))


def _print_result(job: StoredJob, options: Options) -> list[Any]:
    """Returns the answer to each trip, or the job's one result."""
    if job.record().trips is None or given(options, ("certificate", "plot")):
        print_result(result := read_result(job), options["as_json"])
        write_certificate_of(result, options)
        return [result]
    answers = read_answers(job)
    for trip, answer in zip(read_trips(job), answers, strict=True):
        print_trip(trip, answer, options["as_json"])
    return answers


def _arcs_of(results: list[Result]) -> Iterator[tuple[str, str]]:
    """The network of a job that has one trip."""
    network = (results[0].certificate or {})["problem"]["feasible"]
    for tail, head in zip(network["tails"], network["heads"], strict=True):
        yield network["labels"][tail], network["labels"][head]


def _print_handed_over(job: Job, dashboard: str | None, as_json: bool = False) -> None:
    if as_json:
        print_json(job.status())
    else:
        print_text(job.id)
    page = "" if dashboard is None else f" Watch it at {dashboard.removesuffix('/status')}/pierra"
    say(f"The cluster has the job, and keeps it in {job.store}.{page}")
