"""The commands that look after jobs: jobs, status, cancel and delete."""

import click

import pierra_dist  # its Job loads the solver on first use, which `jobs` and `status` do without
from pierra_dist.cli.options import Command, job_command, json_option, store_option
from pierra_dist.cli.output import print_json, print_text, say
from pierra_dist.errors import InputError, PierraError
from pierra_dist.report.jobs import jobs_table, status_report
from pierra_dist.store.jobs import StoredJob, job_store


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


@job_command
def status(job: str, store: str | None, as_json: bool) -> None:
    """Show a job's state and its bounds. This needs only the store."""
    _print_status(StoredJob.open(job, store), as_json)


@job_command
def cancel(job: str, store: str | None, as_json: bool) -> None:
    """Stop a job. Its result is then the best so far, and it can be resumed."""
    pierra_dist.Job(job, store).cancel()
    _print_status(StoredJob.open(job, store), as_json)


@job_command
def delete(job: str, store: str | None, as_json: bool) -> None:
    """Remove a job that is not running from the store, with its result and its certificate."""
    pierra_dist.Job(job, store).delete()
    if as_json:
        print_json({"job": job, "deleted": True})
    else:
        say(f"Deleted job {job}.")


def _print_status(job: StoredJob, as_json: bool) -> None:
    if as_json:
        print_json(job.record().status(job.id))
    else:
        print_text(status_report(job.record().status(job.id)))


def print_handed_over(job: StoredJob, dashboard: str | None, as_json: bool) -> None:
    if as_json:
        print_json(job.record().status(job.id))
    else:
        print_text(job.id)
    page = "" if dashboard is None else f" Watch it at {dashboard.removesuffix('/status')}/pierra"
    say(f"The cluster has the job, and keeps it in {job.store}.{page}")
