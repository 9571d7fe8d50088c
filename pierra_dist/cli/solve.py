"""`pierra solve`."""

import importlib.util
import logging
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from pierra_dist.answers.comparisons import with_holdout, with_start
from pierra_dist.answers.deadline import most_likely
from pierra_dist.cli.inputs import Query, flag, given, hints_from, query_from, refuse_together, settings_from
from pierra_dist.cli.options import Command, Options, certificate_option, group, option, route_options, solver_options
from pierra_dist.cli.output import print_trip
from pierra_dist.cli.running import Session, finish, require_writable, session_from
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.arrays import Matrix
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.readers.nodes import read_nodes
from pierra_dist.readers.queries import Pair
from pierra_dist.readers.samples import read_samples
from pierra_dist.report.geojson import write_geojson
from pierra_dist.report.progress import live

log = logging.getLogger(__name__)

_INPUTS = ("arcs", "samples", "covariance", "factor", "diagonal", "holdout", "start", "pairs", "nodes")


@route_options
@solver_options
@certificate_option
@group(
    "How much risk counts (give one)",
    option("--deadline", "T", "The route most likely to cost at most T, for normal costs.", float),
)
@group(
    "Output",
    option("--holdout", "FILE", "Other observations, on which to try the robust and the nominal route."),
    option("--nodes", "FILE", "Coordinates: columns node, x and y, or node, lon and lat."),
    option("--plot", "FILE", "Draw both routes and both bounds over time, as .png, .svg or .pdf."),
    option("--geojson", "FILE", "Write both routes for a GIS."),
)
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
    _check_outputs(options)
    query, hints = query_from(options), hints_from(options)
    holdout = None if options["holdout"] is None else read_samples(options["holdout"], query.network.costs(), hints)
    coordinates = query.network.coordinates if options["nodes"] is None else read_nodes(options["nodes"], hints)
    if not coordinates and options["geojson"] is not None:
        raise InputError("--geojson needs the nodes' coordinates; give them with --nodes")
    if not coordinates and options["plot"] is not None:
        log.info("Without --nodes, the plot shows only the bounds.")

    with session_from(options) as session:
        trips = _Trips(query, settings, session, options["deadline"], holdout)
        if query.pairs is None:
            results = [trips.answer(query.problem)]
            finish(results[0], options)
        else:
            results = trips.print_all(query.pairs, options["as_json"])
    if options["geojson"] is not None:
        write_geojson(results, coordinates, options["geojson"])
    if options["plot"] is not None:
        from pierra_dist.report.plot import draw

        arcs = zip(query.network.tails, query.network.heads, strict=True)
        draw(results[0], arcs, coordinates).savefig(options["plot"])
    if query.pairs is not None and not session.exit_status and (failed := len(query.pairs) - len(results)):
        raise InputError(f"{options['pairs']}: no result for {failed:,} of {len(query.pairs):,} trips")
    return session.exit_status


@dataclass(frozen=True)
class _Trips:
    query: Query
    settings: Settings
    session: Session
    deadline: float | None
    holdout: Matrix | None

    def answer(self, problem: Problem) -> Result:
        start = self.query.start
        if self.deadline is None:
            result = self.session.solve(problem, self.settings, start)
        else:
            result = most_likely(problem, self.deadline, self.settings, self.session.solve, start)
        return self._tried(result if start is None else with_start(result, problem, start))

    def print_all(self, pairs: list[Pair], as_json: bool) -> list[Result]:
        """Print a line for each trip as it ends, and return those that have a result."""
        results: list[Result] = []
        done = 0
        counting = self.deadline is None and not sys.stdout.isatty()  # or the lines themselves show the progress
        with live(lambda: f"{done:,} of {len(pairs):,} trips") if counting else nullcontext():
            for outcome, (source, target, _) in zip(self._outcomes(pairs), pairs, strict=False):
                done += 1
                if isinstance(outcome, Result):
                    results.append(replace(outcome, certificate=None, history=[]))
                print_trip(source, target, outcome, as_json)
        return results

    def _outcomes(self, pairs: list[Pair]) -> Iterator[Result | PierraError]:
        problem, session = self.query.problem, self.session
        if self.deadline is None:
            from pierra_dist.cluster.pairs import solve_pairs

            for outcome in solve_pairs(
                problem, pairs, self.settings, cluster=session.cluster, cancelled=session.stop.is_set
            ):
                yield self._tried(outcome) if isinstance(outcome, Result) else outcome
            return
        if any(pair.omega is not None for pair in pairs):
            raise InputError("--deadline cannot go with the omegas of --pairs: each says how much risk counts")
        routes = self.query.network.routes(self.query.network.tails[0], self.query.network.tails[0])
        for source, target, _ in pairs:
            if session.stop.is_set():
                return
            try:
                yield self.answer(Problem(routes.between(source, target), problem.uncertainty))
            except InputError as error:
                yield error

    def _tried(self, result: Result) -> Result:
        return result if self.holdout is None else with_holdout(result, self.holdout)


def _check_outputs(options: Options) -> None:
    refuse_together(options, "pairs", ("plot", "certificate"), "that file is for one trip")
    for name in ("certificate", "plot", "geojson"):
        require_writable(options[name])
        for other, file in given(options, _INPUTS).items() if options[name] is not None else ():
            if Path(file).resolve() == Path(options[name]).resolve():
                raise InputError(f"--{name} would overwrite the file of {flag(other)}; choose another name")
    if options["plot"] is not None:
        if importlib.util.find_spec("matplotlib") is None:
            raise PierraError("--plot needs Matplotlib: pip install 'pierra-dist[plot]'")
        from pierra_dist.report.plot import require_picture_format

        require_picture_format(options["plot"])
