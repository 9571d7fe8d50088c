"""The commands that look after jobs: jobs, status, cancel and delete."""

from typing import Any

import click

import pierra_dist  # its Job loads the solver on first use, which `jobs` and `status` do without
from pierra_dist.cli.options import Command, group, job_command, json_option, option, store_option
from pierra_dist.cli.output import print_json, print_text, say
from pierra_dist.cli.selection import chosen_jobs, filter_options, for_each, jobs_command, tags_from
from pierra_dist.errors import PierraError
from pierra_dist.report.jobs import jobs_table, status_report
from pierra_dist.store.base.places import Store
from pierra_dist.store.jobs import StoredJob, job_store, select_jobs


@filter_options
@store_option
@group("Output", option("--output", "FILE", "Write their tags, settings and results to a .csv or .parquet file."))
@json_option
@click.command(cls=Command)
def jobs(**options: Any) -> int:
    """List the jobs in the store, oldest first."""
    damage: list[PierraError] = []
    found = select_jobs(options["store"], tags_from(options), options["state"], damage.append)
    for error in damage:
        say(f"Warning: {error}")
    if not found and not damage:
        which = "no such jobs" if options["tags"] or options["state"] else "no jobs"
        say(f"There are {which} in {job_store(options['store'])}.")
    if options["as_json"]:
        for job, record in found:
            print_json(record.status(job.id))
    elif found and options["output"] is None:
        print_text(jobs_table([record.status(job.id) for job, record in found]))
    if options["output"] is not None:
        pierra_dist.write_table([pierra_dist.Job.of(job) for job, _ in found], options["output"])
    return 1 if damage else 0


@job_command
def status(job: str, store: str | None, as_json: bool) -> None:
    """Show a job's state and its bounds. This needs only the store."""
    _print_status(StoredJob.open(job, store), as_json)


@jobs_command
def cancel(**options: Any) -> int:
    """Stop jobs. The result of each is then the best so far, and it can be resumed."""
    chosen, stopped = chosen_jobs(options), set[StoredJob]()

    def stop(job: StoredJob) -> None:
        pierra_dist.Job.of(job).cancel()
        stopped.add(job)

    # The last in the queue go first, so that no job is started in the place of one that has just been stopped.
    exit_status = for_each(reversed(chosen), stop)
    if len(chosen) > 1 and not options["as_json"]:
        print_text(jobs_table([job.record().status(job.id) for job in chosen if job in stopped]))
    else:
        for_each((job for job in chosen if job in stopped), lambda job: _print_status(job, options["as_json"]))
    return exit_status


@jobs_command
def delete(**options: Any) -> int:
    """Remove jobs that are neither queued nor running from the store, with their results and certificates."""

    def remove(job: StoredJob) -> None:
        pierra_dist.Job.of(job).delete()
        if options["as_json"]:
            print_json({"job": job.id, "deleted": True})
        else:
            say(f"Deleted job {job.id}.")

    return for_each(chosen_jobs(options), remove)


def _print_status(job: StoredJob, as_json: bool) -> None:
    if as_json:
        print_json(job.record().status(job.id))
    else:
        print_text(status_report(job.record().status(job.id)))


def print_handed_over(job: StoredJob, as_json: bool) -> None:
    if as_json:
        print_json(job.record().status(job.id))
    else:
        print_text(job.id)


def say_where_to_watch(store: Store, dashboard: str | None) -> None:
    page = "" if dashboard is None else f" Watch it at {dashboard.removesuffix('/status')}/pierra"
    say(f"The cluster has the work, and keeps it in {store}.{page}")
