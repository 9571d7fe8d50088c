"""The options that say what to read and how, and the problem that they give."""

from dataclasses import dataclass, replace
from typing import Any

import click
import numpy as np

from pierra_dist.cli.options import FILE_ARGUMENTS, FILES, LISTS, Options, flag, given, group, option, refuse_together
from pierra_dist.errors import InputError
from pierra_dist.model.ellipsoid import Ellipsoid
from pierra_dist.model.problem import Problem
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.questions.question import WORDS, Question
from pierra_dist.readers.observations.sources import names_of
from pierra_dist.readers.observations.uncertainty import SAMPLING, Uncertainty
from pierra_dist.readers.problems import (
    HINTS,
    JOURNEY,
    LEVELS,
    VARIATION,
    PapersGrid,
    hints_of,
    is_saved,
    read_with_holdout,
)
from pierra_dist.readers.starts import read_start
from pierra_dist.readers.tables.array_files import array_form
from pierra_dist.readers.tables.columns import FEED_ROLES
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import Hints, blaming
from pierra_dist.readers.tables.quantities import LENGTH, SPEED, TIME

_OBSERVED = ("samples", "speeds", "holdout")
_FILES = (
    *FILE_ARGUMENTS,
    *_OBSERVED,
    "covariance",
    "quadratic",
    "factor",
    "diagonal",
    "start",
    "nodes",
    "pairs",
    "zones",
    "turns",
)

_trip_options = group(
    "The network and the trip",
    option("--source", "NODE", "Where the route starts."),
    option("--target", "NODE", "Where it ends."),
    option("--from from_", "LAT,LON", "Instead of --source: the node nearest to this place."),
    option("--to", "LAT,LON", "Instead of --target: the node nearest to this place."),
    option("--nodes", "FILE", "Coordinates, if ARCS has none: columns node, x and y, or node, lon and lat."),
    option("--undirected", None, "Each arc can be taken both ways, at one uncertain cost."),
    option("--adjacency", None, "ARCS is a square matrix of means, from a row's node to a column's."),
    option("--grid", "SIDE", "Instead of ARCS: the papers' random grid, from corner to corner.", int),
    option("--seed", "N", "Of that grid. Default: 0.", int, needs=("grid",)),
)
_speed_options = group(
    "How the costs vary",
    option("--speeds", "FILE", "Observed speeds, laid out like --samples. The costs are then minutes.", **FILES),
)
_network_options = group(
    "Where a file does not tell",
    option("--speed-unit", SPEED.choices, "The unit of the speeds.", click.Choice(list(SPEED.sizes))),
    option("--time-unit", TIME.choices, "The unit of the times in --samples.", click.Choice(list(TIME.sizes))),
    option("--length-unit", LENGTH.choices, "The unit of the arcs' lengths.", click.Choice(list(LENGTH.sizes))),
    option("--directions", "MEANINGS", "What a direction flag means, as in 1=forward,-1=backward,0=both,9=closed."),
    option("--crs", "EPSG:N", "The coordinate system of the lines and the nodes."),
    option("--min-observations", "N", "An arc with fewer gets an estimated cost. Default: from 2 to 5.", int),
)
uncertainty_options = group(
    "How the costs vary",
    option(
        "--samples",
        "FILE",
        "Observed costs, wide or in rows of time, arc and value. Also a folder or 'x*.csv'.",
        **FILES,
    ),
    option("--days", "DAYS", "Keep the observations of these days, as in mon-fri or sat,sun.", **LISTS),
    option("--hours", "FROM-TO", "Keep those of these hours, as in 07:00-09:00.", **LISTS),
    option(
        "--dates",
        "FROM:TO",
        "Keep those of these dates, as in 2025-03-01:2025-03-31. --holdout keeps the others.",
        **LISTS,
    ),
    option(
        "--timezone", "ZONE", "The local clock, as in Europe/Copenhagen. Stamps with an offset are converted to it."
    ),
    option("--bin", "WIDTH", "Average the readings in bins of time, as in 15min. 0 makes none."),
    option("--missing", "VALUES", "Values that stand for no observation, as in 0 or 0,-1.", **LISTS),
    option("--shrinkage", "W", "Weaken the samples' correlations by a share from 0 to 1, or by 'ledoit-wolf'."),
    option("--covariance", "FILE", "The covariance: a table, .npy, sparse .npz, Matrix Market or Zarr."),
    option("--factor", "FILE", "F, with a row for each cost, in the covariance FF' + diag(D)."),
    option("--diagonal", "FILE", "D, the costs' own variances."),
    option("--quadratic", "FILE", "Q, in any form of --covariance. The cost is then the means plus x'Qx."),
    option("--cv", "C", "Without data: each standard deviation is C times the mean.", float),
    option("--correlation", "R", "Between arcs that meet at a node, from 0 to 0.5. Default: 0.", float),
)
level_options = group(
    "How much risk counts (give one)",
    option("--omega", "W", "The cost is the mean plus W standard deviations. Default: 1.", float),
    option("--on-time", "P", "The cost is the P-quantile of normal costs, as in 0.95.", float),
    option("--confidence", "P", "The cost is the worst in the ellipsoid that holds all costs with chance P.", float),
)
reading_options = group(
    "Where a file does not tell",
    option("--columns", "ROLES", "Which column is which, as in tail=von,head=nach,mean=4 or id,tail,head,-,mean."),
    option("--decimal", "point|comma", "The decimal mark.", click.Choice(["point", "comma"])),
    option("--date-order", "dmy|mdy", "How to read 03/04/2025.", click.Choice(["dmy", "mdy"]), needs=_OBSERVED),
    option("--encoding", "NAME", "The code page of files that are not Unicode. Default: cp1252."),
)


def route_options(command: click.Command) -> click.Command:
    """The options that only a network has."""
    for add in (_network_options, _speed_options, _trip_options):
        add(command)
    return command


@dataclass(frozen=True)
class Query:
    problem: Problem
    question: Question


def query_from(options: Options, *, placeholder: bool = False) -> Query:
    """The route problem of ARCS or --grid. With `placeholder`, the trips come from elsewhere, and it needs no ends."""
    refuse_together(options, "grid", ("arcs", "from_", "to", "crs"), "the grid brings its own arcs and costs")
    _require_one_level(options)
    hints_from(options)
    network = options.get("arcs")
    if options.get("grid") is not None:
        network = PapersGrid(options["grid"], options.get("seed") or 0)
    elif network is None:
        raise InputError("give a network, as in: ARCS --source A --target B; or try --grid 10")
    elif not placeholder and not (given(options, ("source", "from_")) and given(options, ("target", "to"))):
        raise InputError(
            "say where the route starts and ends with --source and --target, or with --from and --to, "
            "or list trips in --pairs"
        )
    for name in ("pairs", "zones"):
        refuse_together(options, name, ("from_", "to"), "the file lists the trips")
    keywords = given(options, (*HINTS, *VARIATION, *LEVELS, *JOURNEY, "nodes"))
    problem, holdout = read_with_holdout(network, options.get("holdout"), keywords)
    # A job and a saved network keep the coordinates for later maps. A plain solve uses only the file's centroids.
    uses = given(options, ("nodes", "plot", "geojson", "report", "from_", "to", "store"))
    if "plot" in options and uses.keys() == {"nodes"} and not len(problem.feasible.document()["no_through"]):
        raise InputError("--nodes has no effect without --plot, --geojson, --report, --from or --to")
    read: Options = {"start": start_from(options, problem), "holdout": holdout}
    return Query(problem, Question(**given(options, WORDS) | read))


def hints_from(options: Options) -> Hints:
    hints = hints_of(options)
    for role in () if given(options, _OBSERVED) else sorted(hints.columns.keys() & set(FEED_ROLES)):
        raise InputError(f"the role {role!r} of --columns is for long --samples; a network has the roles id and mean")
    texts = {key for key, name in given(options, _FILES).items() if not all(map(_is_binary, names_of(name)))}
    for name, unread in (("columns", {"model"}), ("decimal", {"model"}), ("encoding", set())):
        if options.get(name) is not None and texts <= unread:
            raise InputError(f"{flag(name)} has no effect, because no table is read")
    return hints


def ellipsoid_from(options: Options, costs: Costs) -> Ellipsoid | Quadratic:
    """The uncertain costs of any problem, with their Ω."""
    _require_one_level(options)
    if options.get("omega") == 0 and costs.variance is None:  # no risk counts, so none needs describing
        costs = replace(costs, variance=np.zeros(costs.count))
    variation = Uncertainty(**given(options, VARIATION))
    variation.require_observations(SAMPLING)
    return variation.read(costs, hints_from(options), **given(options, LEVELS))


def start_from(options: Options, problem: Problem) -> Any:
    """The solution in the file of --start, once it is known to be one. None without that option."""
    if options.get("start") is None:
        return None
    start = read_start(options["start"], hints_from(options))
    with blaming(options["start"]):
        problem.feasible.parse(start, problem.uncertainty.mean)
    return start


def _is_binary(name: str) -> bool:
    return bool(array_form(name)) or is_saved(name)


def _require_one_level(options: Options) -> None:
    for place, name in enumerate(LEVELS):
        refuse_together(options, name, (*LEVELS[place + 1 :], "deadline"), "each says how much risk counts")
