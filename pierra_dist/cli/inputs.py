"""From a command's options to the problem and the settings. An option that the command lacks counts as not given."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pierra_dist.cli.options import Options
from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import Problem
from pierra_dist.model.settings import Settings
from pierra_dist.questions.question import Question
from pierra_dist.readers.columns import parse_columns
from pierra_dist.readers.costs import Costs
from pierra_dist.readers.files import Hints, blaming
from pierra_dist.readers.network import Network
from pierra_dist.readers.problems import grid_network, problem_of, read_network
from pierra_dist.readers.queries import read_start
from pierra_dist.readers.samples import read_samples
from pierra_dist.readers.uncertainty import Uncertainty
from pierra_dist.sets.grid import grid_problem

ARGUMENTS = ("arcs", "distances", "model")
"""The files that commands take without an option's name."""
_LEVELS = ("omega", "on_time", "confidence")
_VARIATION = tuple(field.name for field in fields(Uncertainty))


@dataclass(frozen=True)
class Query:
    problem: Problem
    network: Network
    question: Question


def given(options: Options, names: Iterable[str]) -> Options:
    return {name: options[name] for name in names if options.get(name) is not None}


def refuse_together(options: Options, name: str, others: Iterable[str], why: str) -> None:
    for other in given(options, others) if options.get(name) is not None else ():
        if options[other] is not False:
            raise InputError(f"{flag(name)} cannot go with {flag(other)}: {why}")


def settings_from(options: Options) -> Settings:
    """Every option that is named like a setting."""
    return Settings(**given(options, (field.name for field in fields(Settings))))


def hints_from(options: Options) -> Hints:
    columns = parse_columns(options.get("columns") or "")
    for role in () if given(options, ("samples", "holdout")) else sorted(columns.keys() & {"time", "arc", "value"}):
        raise InputError(f"the role {role!r} of --columns is for long --samples; a network has the roles id and mean")
    return Hints(columns, options.get("decimal"), options.get("encoding"))


def uncertainty_from(options: Options) -> Uncertainty:
    return Uncertainty(**given(options, _VARIATION))


def ellipsoid_from(options: Options, costs: Costs) -> Ellipsoid:
    """The uncertain costs of any problem, with their Ω."""
    if options.get("omega") == 0 and costs.variance is None:  # no risk counts, so none needs describing
        costs = replace(costs, variance=np.zeros(costs.count))
    return uncertainty_from(options).read(costs, hints_from(options), **_level(options))


def start_from(options: Options, problem: Problem) -> Any:
    """The solution in the file of --start, once it is known to be one. None without that option."""
    if options.get("start") is None:
        return None
    start = read_start(options["start"], hints_from(options))
    with blaming(options["start"]):
        problem.feasible.parse(start, problem.uncertainty.mean)
    return start


def query_from(options: Options, *, placeholder: bool = False) -> Query:
    """The route problem of ARCS or --grid. With `placeholder`, it needs no source and target."""
    refuse_together(options, "grid", ("arcs", "undirected", *_VARIATION), "the grid brings its own arcs and costs")
    refuse_together(options, "seed", ("arcs",), "it draws a --grid")
    level, hints, ends = _level(options), hints_from(options), given(options, ("source", "target"))
    if options.get("grid") is not None:
        costs = grid_problem(options["grid"], options.get("seed") or 0, **level).uncertainty
        network = grid_network(options["grid"])
        problem = Problem(network.routes(**({"source": 0, "target": options["grid"] ** 2 - 1} | ends)), costs)
    elif options.get("arcs") is None:
        raise InputError("give a network, as in: ARCS --source A --target B; or try --grid 10")
    elif not placeholder and len(ends) < 2:
        raise InputError("say where the route starts and ends with --source and --target, or list trips in --pairs")
    else:
        variation = uncertainty_from(options)
        network = read_network(options["arcs"], hints, variation.wanted, undirected=options.get("undirected", False))
        routes = network.routes(**ends) if ends else network.routes(network.tails[0], network.tails[0])
        problem = problem_of(network, routes, variation, hints, level)
    holdout = None if options.get("holdout") is None else read_samples(options["holdout"], network.costs(), hints)
    return Query(problem, network, Question(start_from(options, problem), options.get("deadline"), holdout))


def _level(options: Options) -> Options:
    for place, name in enumerate(_LEVELS):
        refuse_together(options, name, (*_LEVELS[place + 1 :], "deadline"), "each says how much risk counts")
    return given(options, _LEVELS)


def flag(name: str) -> str:
    return name.upper() if name in ARGUMENTS else f"--{name.replace('_', '-')}"
