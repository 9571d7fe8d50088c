"""`pierra solve`."""

from typing import Any

import click

from pierra_dist.cli.files import check_outputs, coordinates_from, write_maps
from pierra_dist.cli.inputs import query_from, settings_from
from pierra_dist.cli.options import (
    Command,
    certificate_option,
    deadline_option,
    holdout_option,
    map_options,
    route_options,
    solver_options,
)
from pierra_dist.cli.output import require_all_answered
from pierra_dist.cli.running import foreground
from pierra_dist.model.result import Result


@route_options
@solver_options
@deadline_option
@certificate_option
@holdout_option
@map_options
@click.command(cls=Command)
@click.argument("arcs", required=False)
def solve(**options: Any) -> int:
    """Find the route with the least mean + omega * std, and bound how much better any other can be.

    ARCS is a table of tail, head and optionally id, mean and std (CSV, Excel or Parquet), or a TNTP, DIMACS or
    GraphML network.

    \b
      pierra solve roads.csv --source A --target B --samples times.csv --on-time 0.95
      pierra solve --grid 10 --seed 1
    """
    settings = settings_from(options)
    check_outputs(options)
    query = query_from(options)
    network = query.network
    coordinates = coordinates_from(options, network.coordinates)
    with foreground(options) as run:
        if query.trips is None:
            answers: list[Any] = [run.solve(query.problem, settings, query.question)]
        else:
            answers = run.solve_trips(query, settings)
    results = [answer for answer in answers if isinstance(answer, Result)]
    write_maps(results, zip(network.tails, network.heads, strict=True), coordinates, options)
    if not run.stop():
        require_all_answered(answers, options["pairs"])
    return run.exit_status
