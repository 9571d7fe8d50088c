"""The files that a command writes besides its result: certificates, SDP files, pictures, map layers and reports."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import click

from pierra_dist.cli.options import FILE_ARGUMENTS, Option, Options, flag, given
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.background import Layout
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.questions.survey import Answer
from pierra_dist.readers.networks.node_files import read_nodes
from pierra_dist.readers.observations.sources import expanded
from pierra_dist.readers.tables.files import Hints, split_name
from pierra_dist.report.geojson import write_geojson
from pierra_dist.report.html.document import require_report_name, write_page
from pierra_dist.report.html.writer import write_report
from pierra_dist.store.base.places import without_secrets
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.solutions import require_room_for_solution, write_solution

log = logging.getLogger(__name__)


def check_outputs(options: Options) -> None:
    """Refuse a mistyped output before the work, not after it."""
    known = [parameter for parameter in click.get_current_context().command.params if isinstance(parameter, Option)]
    inputs = [*FILE_ARGUMENTS, *(str(each.name) for each in known if each.metavar == "FILE" and not each.writes)]
    read = [(option, name) for option, names in given(options, inputs).items() for name in expanded(names)]
    taken = {split_name(name)[0].resolve(): option for option, name in read}
    for option, name in given(options, (str(each.name) for each in known if each.writes)).items():
        if option == "solution":
            require_room_for_solution(Path(name))
        elif Path(name).is_dir():
            raise InputError(f"cannot write {name}: it is a folder; name a file")
        if not Path(name).parent.is_dir():
            raise InputError(f"cannot write {name}: there is no folder {Path(name).parent}")
        if (other := taken.setdefault(Path(name).resolve(), option)) != option:
            raise InputError(f"{flag(option)} would overwrite the file of {flag(other)}; choose another name")
    if options.get("plot") is not None:
        from pierra_dist.report.plot import require_picture_format

        require_picture_format(options["plot"])
    if options.get("report") is not None:
        require_report_name(options["report"])


def require_coordinates(problem: Problem, options: Options) -> None:
    """Refuse a map that cannot be drawn, before the work."""
    if problem.layout is None or not problem.layout.coordinates:
        if options.get("geojson") is not None:
            raise InputError("--geojson needs the nodes' coordinates; give them with --nodes")
        if options.get("plot") is not None:
            log.info("Without --nodes, the plot shows only the bounds.")


def problem_to_draw(job: StoredJob, options: Options) -> Problem | None:
    """A job's problem, with the coordinates of --nodes in place of its own. None if nothing is to be drawn."""
    if not given(options, ("plot", "geojson", "report")):
        return None
    problem = job.problem()[0]
    if options.get("nodes") is not None:
        coordinates = read_nodes(options["nodes"], Hints()).points
        problem = replace(problem, layout=replace(problem.layout or Layout(), coordinates=coordinates))
    require_coordinates(problem, options)
    return problem


def export_if_asked(problem: Callable[[], Problem], is_bound_only: bool, options: Options) -> None:
    """Write the file of --export. This runs before the solve, so it also refuses --solution without --bound-only."""
    if options.get("solution") is not None and not is_bound_only:
        raise InputError("--solution has no effect without --bound-only")
    if options.get("export") is not None:
        from pierra_dist.store.sdpa import export_relaxation

        export_relaxation(problem(), options["export"])


def write_solution_of(result: Result, options: Options) -> None:
    if options.get("solution") is not None and result.relaxed is None:
        log.warning("%s is not written, because the run stopped before it had certified a step.", options["solution"])
    elif options.get("solution") is not None:
        write_solution(result, options["solution"])


def write_certificate_of(result: Result, options: Options) -> None:
    if options.get("certificate") is not None:
        from pierra_dist.store.certificates import write_certificate

        if result.certificate is None:
            raise PierraError(f"this run has no certificate to write to {options['certificate']}")
        write_certificate(result.certificate, options["certificate"])


def write_report_of(result: Result, problem: Problem | None, options: Options) -> None:
    if options.get("report") is not None and problem is not None:
        write_report(result, problem, options["report"], command=_typed_command())


@contextmanager
def reporting(
    problem: Problem | None, options: Options, stopped: Callable[[], bool]
) -> Iterator[Callable[[Answer], object]]:
    """Yield a function that takes each answer of many trips. Their report is written unless the run is stopped."""
    if options.get("report") is None or problem is None:
        yield bool
        return
    from pierra_dist.report.html.all_trips import TripsPage

    trips = TripsPage(problem)
    yield trips.add
    if not stopped():
        write_page(trips.page(), problem, _typed_command(), options["report"])


def _typed_command() -> str:
    """The command as it was typed, without any password in a store's address, since a report gets passed on."""
    return without_secrets(click.get_current_context().meta["typed"])


def write_maps(results: Sequence[Result], problem: Problem | None, options: Options) -> None:
    if options.get("nodes") is not None and not all("route" in result.solution for result in results):
        raise InputError("this result has no route to draw; leave out --nodes")
    if options.get("geojson") is not None and problem is not None and problem.layout is not None:
        write_geojson(results, problem.layout, options["geojson"])
    if options.get("plot") is not None and problem is not None:
        from pierra_dist.report.plot import plot

        plot(results[0], problem).savefig(options["plot"])
