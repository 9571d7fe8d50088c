"""The commands for jobs: submit, jobs, status, result, cancel, resume and delete."""

import os
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from pierra_dist.cli.inputs import given, query_from, settings_from
from pierra_dist.cli.options import (
    Command,
    Options,
    certificate_option,
    checkpoint_option,
    cluster_options,
    group,
    json_option,
    limit_options,
    option,
    route_options,
    solver_options,
    store_option,
)
from pierra_dist.cli.output import print_json, print_text, print_trip, say
from pierra_dist.cli.running import finish, require_writable, session_from
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.cluster.driver import drive
from pierra_dist.cluster.job import NO_SCHEDULER, RESUMABLE, Job, reopen, submit_batch, wait_for
from pierra_dist.cluster.job import submit as submit_job
from pierra_dist.errors import InputError, PierraError
from pierra_dist.report.jobs import jobs_table, status_report
from pierra_dist.report.progress import showing_progress
from pierra_dist.store.answers import read_answers, read_trips
from pierra_dist.store.jobs import StoredJob, job_store
from pierra_dist.store.results import read_result

_wait_option = group("Output", option("--wait", None, "Wait until the job has finished."))


def _job_command(function: Callable[..., Any]) -> click.Command:
    command: click.Command = store_option(json_option(click.command(cls=Command)(click.argument("job")(function))))
    return command


@route_options
@solver_options
@group("Where it is kept", option("--name", "TEXT", "What lists of jobs and the dashboard call it."))
@click.command(cls=Command)
@click.argument("arcs", required=False)
def submit(**options: Any) -> None:
    """Find a route here, leave its bound to the cluster at --scheduler, and print the job's id.

    ARCS and the options are as for solve. With --pairs, all the trips are one job.
    """
    scheduler = options["scheduler"] or os.environ.get("DASK_SCHEDULER_ADDRESS")
    if not scheduler or options["workers"] is not None:
        raise InputError(f"{NO_SCHEDULER}; then give --scheduler tcp://127.0.0.1:8786, and no --workers")
    settings, store = settings_from(options), job_store(options["store"])
    query = query_from(options)
    with ClusterChoice(scheduler) as cluster:
        if query.pairs is None:
            extras = {"store": store.root, "start": query.start, "name": options["name"]}
            job = submit_job(query.problem, client=cluster.client, **extras, **asdict(settings))
        else:
            job = submit_batch(query.problem, query.pairs, settings, cluster.client, store, options["name"])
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
@_job_command
def result(job: str, **options: Any) -> None:
    """Print the result of a job that is done or cancelled. This needs only the store."""
    stored = StoredJob.open(job, options["store"])
    require_writable(options["certificate"])
    if options["wait"]:
        wait_for(stored)
    _print_result(stored, options)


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
    with session_from(options) as session:
        cluster, stopped = session.cluster, session.stop.is_set
        if options["scheduler"] is not None:
            resumed = Job(job, options["store"]).resume(client=cluster.client, **limits)
            _print_handed_over(resumed, cluster.dashboard, options["as_json"])
            return 0
        with showing_progress("items", lambda: cluster.dashboard, stopped) as show:
            drive(reopen(stored, limits), cluster, callback=show, cancelled=stopped)
    _print_result(stored, options)
    return session.exit_status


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


def _print_result(job: StoredJob, options: Options) -> None:
    if job.record().trips is None or options.get("certificate") is not None:
        finish(read_result(job), options)
        return
    answers = read_answers(job)
    for (source, target, _), answer in zip(read_trips(job), answers, strict=True):
        print_trip(source, target, answer, options["as_json"])
    if errors := [answer for answer in answers if isinstance(answer, PierraError)]:
        kind = InputError if all(isinstance(error, InputError) for error in errors) else PierraError
        raise kind(f"job {job.id}: no result for {len(errors):,} of {len(answers):,} trips")


def _print_handed_over(job: Job, dashboard: str | None, as_json: bool = False) -> None:
    if as_json:
        print_json(job.status())
    else:
        print_text(job.id)
    page = "" if dashboard is None else f" Watch it at {dashboard.removesuffix('/status')}/pierra"
    say(f"The cluster has the job, and keeps it in {job.store}.{page}")
