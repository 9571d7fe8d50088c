"""`pierra submit`."""

import os
from typing import Any

import click

from pierra_dist.cli.inputs import query_from, settings_from
from pierra_dist.cli.jobs import print_handed_over
from pierra_dist.cli.options import (
    Command,
    deadline_option,
    group,
    holdout_option,
    option,
    route_options,
    solver_options,
)
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.jobs.submission import NO_SCHEDULER, submit_job
from pierra_dist.store.jobs import job_store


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
        print_handed_over(job, cluster.dashboard)
