"""`pierra solve` and `pierra submit`."""

import os
from typing import Any, cast

import click

from pierra_dist.api import NO_SCHEDULER
from pierra_dist.cli.commands.jobs import print_handed_over, say_where_to_watch
from pierra_dist.cli.inputs import query_from, route_options
from pierra_dist.cli.many_trips import (
    solve_many,
    trip_options,
    trip_output_options,
    trips_from,
    write_small_certificate,
)
from pierra_dist.cli.options import Command, Options, certificate_option, group, json_option, option, picture_options
from pierra_dist.cli.output_files import check_outputs, require_coordinates, write_maps, write_report_of
from pierra_dist.cli.question_options import question_options
from pierra_dist.cli.running import foreground, problem_options, settings_from, solver_options
from pierra_dist.cli.selection import tags_from
from pierra_dist.cli.sweeps import sweep, sweep_options
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.readers.trip_tables import in_network
from pierra_dist.sets.routes.network import Routes
from pierra_dist.store.jobs import job_store
from pierra_dist.store.labels import Labels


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


@sweep_options
@route_options
@trip_options
@question_options
@problem_options
@group(
    "Where it is kept",
    option("--name", "TEXT", "What lists of jobs and the dashboard call it."),
    option("--tag tags", "KEY=VALUE", "A label to find it by, and a column in tables. It may repeat.", multiple=True),
)
@group(
    "Where it runs",
    option("--scheduler", "ADDRESS", "The Dask cluster that takes the job."),
    option("--priority", "N", "A higher one starts first. Default: 0.", int, default=0),
    option("--workers", "N", "Refused, with advice on starting a cluster.", int, hidden=True),
)
@json_option
@click.command(cls=Command)
@click.argument("arcs", required=False)
def submit(**options: Any) -> None:
    """Find a route here, leave its bound to the cluster at --scheduler, and print the job's id.

    ARCS and the options are as for solve; `pierra result` writes its files. Many trips are all one job.
    A list, as in --omega 1,2,3 or --seed 1,2,3, makes a job for each combination, tagged with its values.
    """
    from pierra_dist.jobs.service import submit_job

    scheduler = options["scheduler"] or os.environ.get("DASK_SCHEDULER_ADDRESS")
    if not scheduler or options["workers"] is not None:
        raise InputError(f"{NO_SCHEDULER}; then give --scheduler tcp://127.0.0.1:8786, and no --workers")
    store = job_store(options["store"])
    with ClusterChoice(scheduler) as cluster:
        for inquiry, tags in sweep(options, tags_from(options), _inquiry_from):
            labels = Labels(options["name"], options["priority"], tags)
            print_handed_over(submit_job(inquiry, cluster.client, store, labels), options["as_json"])
        say_where_to_watch(store, cluster.dashboard)


def _inquiry_from(options: Options) -> Inquiry:
    settings, trips = settings_from(options), trips_from(options)
    query = query_from(options, placeholder=trips is not None)
    if trips is not None:
        trips = in_network(trips, cast(Routes, query.problem.feasible))
    return Inquiry.checked(query.problem, settings, query.question, trips)
