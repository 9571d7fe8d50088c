"""`pierra kmedian`."""

from typing import Any

import click

from pierra_dist.cli.inputs import ellipsoid_from, hints_from
from pierra_dist.cli.options import Command, certificate_option, group, option
from pierra_dist.cli.running import solve_and_print, solver_options
from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.readers.distances import read_distances
from pierra_dist.sets.programs.kmedian import KMedian


@group("The clustering", option("--k", "K", "How many centres. An OR-Library file brings its own number.", int))
@solver_options
@certificate_option
@click.command(cls=Command)
@click.argument("distances")
def kmedian(**options: Any) -> int:
    """Choose K of the points as centres and assign the others, at the least mean + omega * std of the total distance.

    DISTANCES is a square table of mean distances, or a p-median graph in the format of the OR-Library. The uncertain
    costs are the distances above the diagonal, row by row.

    \b
      pierra kmedian towns.csv --k 3 --cv 0.3 --correlation 0.4
    """
    distances = read_distances(options["distances"], hints_from(options))
    if (k := distances.k if options["k"] is None else options["k"]) is None:
        raise InputError("say how many centres there are with --k")
    clusterings = KMedian(len(distances.table), k, names=distances.names)
    problem = Problem(clusterings, ellipsoid_from(options, distances.costs(options["distances"])))
    return solve_and_print(problem, options)
