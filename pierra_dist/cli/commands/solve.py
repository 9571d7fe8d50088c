"""`pierra solve` and `pierra submit`."""

import os
from typing import Any, cast

import click

from pierra_dist.api import NO_SCHEDULER
from pierra_dist.cli.commands.jobs import print_handed_over
from pierra_dist.cli.files import check_outputs, require_coordinates, write_maps, write_report_of
from pierra_dist.cli.inputs import query_from, route_options
from pierra_dist.cli.many_trips import (
    solve_many,
    trip_options,
    trip_output_options,
    trips_from,
    write_small_certificate,
)
from pierra_dist.cli.options import Command, Options, certificate_option, group, json_option, option, picture_options
from pierra_dist.cli.questions import question_options
from pierra_dist.cli.running import foreground, problem_options, settings_from, solver_options
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.readers.trip_tables import in_network
from pierra_dist.sets.routes.network import Routes
from pierra_dist.store.jobs import job_store


@route_options
@trip_options
@question_options
@solver_options
@trip_output_options
@certificate_option
@picture_options
@click.command(cls=Command)
@click.argument("arcs", required=False)
def solve(**options: Any) -> int:
    """Find the route with the least mean + omega * std, and bound how much better any other can be.

    ARCS is a table of tail, head and optionally id, mean and std (CSV, Excel or Parquet); a GeoPackage, a
    shapefile or GeoJSON; or a GMNS, TNTP, DIMACS or GraphML network.

    \b
      pierra solve roads.csv --source A --target B --samples times.csv --on-time 0.95
      pierra solve --grid 10 --seed 1
    """
    check_outputs(options)
    inquiry = _inquiry_from(options)
    require_coordinates(inquiry.problem, options)
    if inquiry.trips is not None:
        return solve_many(inquiry, options)
    with foreground(options) as run:
        result = run.solve(inquiry)
    write_small_certificate(result, options)
    write_maps([result], inquiry.problem, options)
    write_report_of(result, inquiry.problem, options)
    return run.exit_status


@route_options
@trip_options
@question_options
@problem_options
@group("Where it is kept", option("--name", "TEXT", "What lists of jobs and the dashboard call it."))
@group(
    "Where it runs",
    option("--scheduler", "ADDRESS", "The Dask cluster that takes the job."),
    option("--workers", "N", "Refused, with advice on starting a cluster.", int, hidden=True),
)
@json_option
@click.command(cls=Command)
@click.argument("arcs", required=False)
def submit(**options: Any) -> None:
    """Find a route here, leave its bound to the cluster at --scheduler, and print the job's id.

    ARCS and the options are as for solve; `pierra result` writes its files. Many trips are all one job.
    """
    from pierra_dist.jobs.service import submit_job

    scheduler = options["scheduler"] or os.environ.get("DASK_SCHEDULER_ADDRESS")
    if not scheduler or options["workers"] is not None:
        raise InputError(f"{NO_SCHEDULER}; then give --scheduler tcp://127.0.0.1:8786, and no --workers")
    store, inquiry = job_store(options["store"]), _inquiry_from(options)
    with ClusterChoice(scheduler) as cluster:
        job = submit_job(inquiry, cluster.client, store, options["name"])
        print_handed_over(job, cluster.dashboard, options["as_json"])


def _inquiry_from(options: Options) -> Inquiry:
    settings, trips = settings_from(options), trips_from(options)
    query = query_from(options, placeholder=trips is not None)
    if trips is not None:
        trips = in_network(trips, cast(Routes, query.problem.feasible))
    return Inquiry.checked(query.problem, settings, query.question, trips)
