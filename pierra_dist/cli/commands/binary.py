"""`pierra binary`."""

from typing import Any

import click

from pierra_dist.cli.inputs import ellipsoid_from, hints_from
from pierra_dist.cli.options import Command, certificate_option, flag, given, group, option
from pierra_dist.cli.running import solve_and_print, solver_options
from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.problem import Problem
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.readers.model_files import read_model
from pierra_dist.readers.problems import LEVELS, VARIATION


@group("The model", option("--maximize/--minimize", None, "Overrule the sense that the file states.", default=None))
@solver_options
@certificate_option
@click.command(cls=Command)
@click.argument("model")
def binary(**options: Any) -> int:
    """Solve a 0/1 program whose objective is uncertain: the least mean + omega * std, or the most mean - omega * std.

    MODEL is in the MPS or CPLEX LP format, and its objective's coefficients are the means. Samples and covariances
    name the variables, or follow their order in the file. A quadratic objective is solved as it stands.

    \b
      pierra binary projects.lp --samples returns.csv --on-time 0.95
    """
    program, costs, matrix = read_model(options["model"], hints_from(options), options["maximize"])
    if matrix is None:
        problem = Problem(program, ellipsoid_from(options, costs))
    else:
        for name in given(options, (*VARIATION, *LEVELS)):
            raise InputError(f"{options['model']} has a quadratic objective, which cannot go with {flag(name)}")
        assert costs.mean is not None
        problem = Problem(program, Quadratic(costs.mean, matrix))
    try:
        return solve_and_print(problem, options)
    except InfeasibleError as error:
        raise InfeasibleError(f"{options['model']}: {error}") from None
