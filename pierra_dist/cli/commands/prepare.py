"""`pierra prepare`."""

from typing import Any

import click

from pierra_dist.cli.inputs import level_options, query_from, reading_options, route_options, uncertainty_options
from pierra_dist.cli.options import Command, group, option
from pierra_dist.cli.output import say
from pierra_dist.cli.output_files import check_outputs
from pierra_dist.cli.question_options import question_options
from pierra_dist.store.networks import save_network
from pierra_dist.support.phrases import counted

_KEPT_QUESTIONS = ("closed", "turns")
_OF_ONE_TRIP = ("source", "target", "from_", "to")


@route_options
@uncertainty_options
@level_options
@reading_options
@group("Output", option("--output", "FILE", "The saved network, such as city.pierra.", writes=True, required=True))
@click.command(cls=Command)
@click.argument("arcs", required=False)
def prepare(**options: Any) -> None:
    """Read and check a network and its costs once, and save them in a file that solve and submit take as ARCS.

    \b
      pierra prepare roads.csv --samples times.csv --on-time 0.95 --output city.pierra
      pierra solve city.pierra --source A --target B
    """
    check_outputs(options)
    problem = query_from(options, placeholder=True).problem
    save_network(problem, options["output"])
    say(f"Saved {counted(problem.feasible.cost_count, 'arc')} with their costs in {options['output']}")


# A saved network has no trip of its own, but it may have closed arcs and turn rules.
prepare.params = [parameter for parameter in prepare.params if parameter.name not in _OF_ONE_TRIP]
prepare.params += [each for each in question_options(click.Command("")).params if each.name in _KEPT_QUESTIONS]
