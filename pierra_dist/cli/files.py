"""The files that a command writes: a certificate, a picture and a map layer."""

import importlib.util
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import click

from pierra_dist.cli.inputs import hints_from
from pierra_dist.cli.options import FILE_ARGUMENTS, Option, Options, flag, given, refuse_together
from pierra_dist.errors import InputError, PierraError, install_command
from pierra_dist.model.arrays import Point
from pierra_dist.model.result import Result
from pierra_dist.readers.files import split_name
from pierra_dist.readers.nodes import read_nodes
from pierra_dist.report.geojson import write_geojson

log = logging.getLogger(__name__)


def check_outputs(options: Options) -> None:
    """Refuse a mistyped output before the work, not after it."""
    refuse_together(options, "pairs", ("plot", "certificate"), "that file is for one trip")
    known = [parameter for parameter in click.get_current_context().command.params if isinstance(parameter, Option)]
    inputs = [*FILE_ARGUMENTS, *(str(each.name) for each in known if each.metavar == "FILE" and not each.writes)]
    taken = {split_name(name)[0].resolve(): option for option, name in given(options, inputs).items()}
    for option, name in given(options, (str(each.name) for each in known if each.writes)).items():
        if Path(name).is_dir():
            raise InputError(f"cannot write {name}: it is a folder; name a file")
        if not Path(name).parent.is_dir():
            raise InputError(f"cannot write {name}: there is no folder {Path(name).parent}")
        if (other := taken.setdefault(Path(name).resolve(), option)) != option:
            raise InputError(f"{flag(option)} would overwrite the file of {flag(other)}; choose another name")
    if options.get("plot") is not None:
        if importlib.util.find_spec("matplotlib") is None:
            raise PierraError(f"--plot needs Matplotlib: {install_command('plot')}")
        from pierra_dist.report.plot import require_picture_format

        require_picture_format(options["plot"])


def coordinates_from(options: Options, known: Mapping[str, Point]) -> Mapping[str, Point]:
    """Those of --nodes, or else those that the network's own file has."""
    coordinates = known if options["nodes"] is None else read_nodes(options["nodes"], hints_from(options))
    if not coordinates and options["geojson"] is not None:
        raise InputError("--geojson needs the nodes' coordinates; give them with --nodes")
    if not coordinates and options["plot"] is not None:
        log.info("Without --nodes, the plot shows only the bounds.")
    return coordinates


def write_certificate_of(result: Result, options: Options) -> None:
    if options.get("certificate") is not None:
        from pierra_dist.store.certificates import write_certificate

        if result.certificate is None:
            raise PierraError(f"this run has no certificate to write to {options['certificate']}")
        write_certificate(result.certificate, options["certificate"])


def write_maps(
    results: Sequence[Result], arcs: Iterable[tuple[str, str]], coordinates: Mapping[str, Point], options: Options
) -> None:
    if coordinates and not all("route" in result.solution for result in results):
        raise InputError("this result has no route to draw; leave out --nodes")
    if options.get("geojson") is not None:
        write_geojson(results, coordinates, options["geojson"])
    if options.get("plot") is not None:
        from pierra_dist.report.plot import draw

        draw(results[0], arcs, coordinates).savefig(options["plot"])
