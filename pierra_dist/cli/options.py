"""The options that several commands share, and the rules by which an option that would have no effect is refused."""

import copy
import shlex
from collections.abc import Callable, Iterable
from typing import Any

import click
from click.core import ParameterSource

from pierra_dist.errors import InputError
from pierra_dist.support.phrases import listed

Options = dict[str, Any]
"""What click has parsed. An option that a command lacks counts as not given."""
Decorator = Callable[[Any], Any]

FILE_ARGUMENTS = ("arcs", "distances", "model")
"""The files that commands take without an option's name."""


class Option(click.Option):
    heading = "Other options"
    needs: tuple[str, ...] = ()
    writes = False


class Command(click.Command):
    """Lists its options under their groups' headings, and refuses one that is repeated or lacks what it needs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        self._refuse_repeats(ctx, list(args))
        ctx.meta["typed"] = shlex.join([*ctx.command_path.split(), *args])
        return super().parse_args(ctx, args)

    def _refuse_repeats(self, ctx: click.Context, args: list[str]) -> None:
        """Click keeps only the last value of an option that is given twice, so all are gathered here first."""
        single = [
            each for each in self.params if isinstance(each, click.Option) and not (each.is_flag or each.multiple)
        ]
        gathering = copy.copy(self)
        gathering.params = [each for each in self.params if each not in single]
        gathering.params += [click.Option([*each.opts, str(each.name)], multiple=True) for each in single]
        typed = gathering.make_parser(ctx).parse_args(args)[0]
        for each in single:
            if len(values := list(dict.fromkeys(typed.get(str(each.name), ())))) > 1:
                raise InputError(f"{each.opts[0]} is given more than once, as {listed(values)}; give it only once")

    def invoke(self, ctx: click.Context) -> Any:
        for parameter in self.params:
            typed = ctx.get_parameter_source(parameter.name or "") is ParameterSource.COMMANDLINE
            if typed and isinstance(parameter, Option):
                _require_needs(parameter, ctx.params)
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", Option.heading), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def option(
    flags: str,
    metavar: str | None,
    text: str,
    kind: Any = str,
    *,
    needs: tuple[str, ...] = (),
    writes: bool = False,
    **more: Any,
) -> Option:
    """An option, or a switch if it has no `metavar`. `flags` may end with its key, as in '--json as_json'.

    It is refused unless one of its `needs` is given too. Each is another option's key, or has the form 'key=value'.
    `writes` marks an output file, which must not overwrite an input.
    """
    shape = {"is_flag": True} if metavar is None else {"metavar": metavar, "type": kind}
    made = Option(flags.split(), help=text, **(shape | more))
    made.needs, made.writes = needs, writes
    return made


def all_given(_context: Any, _option: Any, values: tuple[str, ...]) -> tuple[str, ...] | None:
    """The callback of an option that may be repeated, as with several files."""
    return values or None


def all_listed(_context: Any, _option: Any, lists: tuple[str, ...]) -> str | None:
    """The callback of an option that takes a list with commas. Giving it again adds to the list."""
    return ",".join(lists) if lists else None


FILES: Options = {"multiple": True, "callback": all_given}
LISTS: Options = {"multiple": True, "callback": all_listed}


def group(heading: str, *options: Option) -> Decorator:
    """A decorator that adds options to a command. It goes above `click.command`."""
    for member in options:
        member.heading = heading

    def add(command: click.Command) -> click.Command:
        command.params[:0] = options
        return command

    return add


def flag(name: str) -> str:
    """An option's key as the user types it."""
    return name.upper() if name in FILE_ARGUMENTS else f"--{name.rstrip('_').replace('_', '-')}"


def given(options: Options, names: Iterable[str]) -> Options:
    return {name: options[name] for name in names if options.get(name) is not None}


def refuse_together(options: Options, name: str, others: Iterable[str], why: str) -> None:
    for other in others:
        if _holds(options, name) and _holds(options, other):
            raise InputError(f"{flag(name)} cannot go with {flag(other)}: {why}")


def _holds(options: Options, need: str) -> bool:
    name, _, wanted = need.partition("=")
    value = options.get(name)
    return value == wanted if wanted else value is not None and value is not False


def _require_needs(typed: Option, options: Options) -> None:
    if typed.needs and not any(_holds(options, need) for need in typed.needs):
        parts = [need.partition("=") for need in typed.needs]
        wanted = " or ".join(f"{flag(name)} {value}".strip() for name, _, value in parts if name in options)
        raise InputError(f"{typed.opts[0]} has no effect without {wanted}")


def _switch_off(name: str, text: str) -> Option:
    return option(
        f"--no-{name.replace('_', '-')} {name}", None, text, callback=lambda _context, _option, given: not given
    )


_COUNT = click.IntRange(min=0)
_EXTRAPOLATED, _PRINTED = ("method=extrapolated",), ("frank_wolfe=printed",)

limit_options = group(
    "When to stop",
    option("--gap", "G", "At this relative gap between the cost and the bound. Default: 1e-4.", float),
    option("--absolute-gap", "A", "At this absolute gap. Default: 1e-9.", float),
    option("--tolerance", "T", "With --bound-only: at this relative error and residual. Default: 1e-4.", float),
    option("--time-limit", "S", "After S seconds.", float),
    option("--max-iterations", "N", "After N steps of the SDP.", int),
)
method_options = group(
    "Method",
    option("--start", "FILE", "A solution found some other way, to bound and to improve on."),
    option("--proof", "auto|checked|any", "'checked' insists on a certificate; 'any' may trust HiGHS. Default: auto."),
    option("--bound-only", None, "Solve the root SDP on every arc to --tolerance, instead of closing the gap."),
    _switch_off("screening", "Keep the arcs that a bound rules out, and so solve the SDP on every arc."),
    _switch_off("branching", "Never split the problem, even if a gap remains."),
    _switch_off("compiled_search", "Leave even an easy problem to Frank-Wolfe and the SDP."),
    option("--block-rows", "N", "Rows in a tile of the SDP's matrix. It sends even a small SDP to the workers.", int),
)
paper_options = group(
    "The papers' own methods (see docs/papers.md)",
    option("--relaxation", "tight|published", "'published' is the paper's SDP alone. Default: tight."),
    option("--method", "splitting|extrapolated", "'extrapolated' is the paper's Algorithm 3. Default: splitting."),
    option("--objective-weight", "E", "Algorithm 3's epsilon. Default: 1e-4.", float, needs=_EXTRAPOLATED),
    option("--centering-step", "L", "Algorithm 3's lambda. Default: 0.5.", float, needs=_EXTRAPOLATED),
    option("--centering-every", "K", "Algorithm 3's k. Default: 3.", int, needs=_EXTRAPOLATED),
    option("--least-move", "A", "Algorithm 3's alpha. Default: 1e-8.", float, needs=_EXTRAPOLATED),
    option("--frank-wolfe", "corrective|printed", "'printed' is the paper's discrete one. Default: corrective."),
    option("--frank-wolfe-tolerance", "E", "Stop it when a step gains less. Default: 1e-6.", float, needs=_PRINTED),
    option("--frank-wolfe-iterations", "K", "It takes at most K steps. Default: 1000.", int, needs=_PRINTED),
    option("--start-seed", "N", "The seed of their random starts. Default: 0.", int, needs=_EXTRAPOLATED + _PRINTED),
)
cluster_options = group(
    "Where it runs",
    option("--scheduler", "ADDRESS", "An existing Dask cluster."),
    option("--workers", "N", "Start N worker processes. Default: 0, which keeps the work in this process.", _COUNT),
)
store_option = group(
    "Where it is kept", option("--store", "URL", "The folder or object store for jobs. Default: $PIERRA_STORE.")
)
no_store_option = group("Where it is kept", option("--no-store", None, "Keep no job, even if PIERRA_STORE is set."))
checkpoint_option = group(
    "Where it is kept", option("--checkpoint-every", "S", "Seconds between checkpoints. Default: 60.", float)
)
json_option = group("Output", option("--json as_json", None, "Print JSON, one line for each result."))
certificate_option = group(
    "Output", option("--certificate", "FILE", "Write the proof, for 'pierra verify FILE'.", writes=True)
)
solution_options = group(
    "Output",
    option("--solution", "FILE", "With --bound-only: write the SDP's primal and dual point as Zarr.", writes=True),
    option("--export", "FILE", "Write the root SDP in SDPA's sparse format, as FILE.dat-s.", writes=True),
)
picture_options = group(
    "Output",
    option("--plot", "FILE", "Draw the routes, and the cost and bound over time, as .png, .svg or .pdf.", writes=True),
    option("--report", "FILE", "Write an .html page with the map, the charts and the tables.", writes=True),
    option("--geojson", "FILE", "Write the robust and the nominal route for a GIS.", writes=True),
)


def job_command(function: Callable[..., Any]) -> click.Command:
    """A command whose argument is a job in a store."""
    command: click.Command = store_option(json_option(click.command(cls=Command)(click.argument("job")(function))))
    return command
