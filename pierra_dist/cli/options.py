"""Groups of options that commands share. A command takes them as `**options`, which cli.inputs turns into objects."""

from collections.abc import Callable
from typing import Any

import click

Options = dict[str, Any]
Decorator = Callable[[Any], Any]


class Command(click.Command):
    """Lists its options under their groups' headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Other options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def option(flags: str, metavar: str | None, text: str, kind: Any = str, **more: Any) -> click.Option:
    """A flag if it has no `metavar`. `flags` may end with the option's key, as in '--json as_json'."""
    shape = {"is_flag": True} if metavar is None else {"metavar": metavar, "type": kind}
    return click.Option(flags.split(), help=text, **(shape | more))


def group(heading: str, *options: click.Option) -> Decorator:
    """A decorator that adds options to a command. It goes above `click.command`."""
    for member in options:
        vars(member)["heading"] = heading

    def add(command: click.Command) -> click.Command:
        command.params[:0] = options
        return command

    return add


def _switch_off(name: str, text: str) -> click.Option:
    return option(f"--no-{name} {name}", None, text, callback=lambda _context, _option, given: not given)


_COUNT = click.IntRange(min=0)

route_options = group(
    "The network and the trip",
    option("--source", "NODE", "Where the route starts."),
    option("--target", "NODE", "Where it ends."),
    option("--pairs", "FILE", "Many trips: columns source, target and optionally omega."),
    option("--undirected", None, "Each arc can be taken both ways, at one uncertain cost."),
    option("--grid", "SIDE", "Instead of ARCS: the papers' random grid, from corner to corner.", int),
    option("--seed", "N", "Of that grid. Default: 0.", int),
)
uncertainty_options = group(
    "How the costs vary",
    option("--samples", "FILE", "Observed costs: a column for each cost, or rows of time, arc and value."),
    option("--shrinkage", "W", "Weaken the samples' correlations by a share from 0 to 1, or by 'ledoit-wolf'."),
    option("--covariance", "FILE", "The covariance: a table, .npy, sparse .npz, Matrix Market or Zarr."),
    option("--factor", "FILE", "F, with a row for each cost, in the covariance FF' + diag(D)."),
    option("--diagonal", "FILE", "D, the costs' own variances."),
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
    option("--encoding", "NAME", "The code page of files that are not Unicode. Default: cp1252."),
)
limit_options = group(
    "When to stop",
    option("--gap", "G", "At this relative gap between the cost and the bound. Default: 1e-4.", float),
    option("--absolute-gap", "A", "At this absolute gap. Default: 1e-9.", float),
    option("--time-limit", "S", "After S seconds.", float),
    option("--max-iterations", "N", "After N steps of the SDP.", int),
)
method_options = group(
    "Method",
    option("--start", "FILE", "A solution found some other way, to bound and to improve on."),
    option("--relaxation", "tight|published", "'published' is the paper's SDP alone. Default: tight."),
    option("--method", "splitting|extrapolated", "'extrapolated' is the paper's Algorithm 3. Default: splitting."),
    _switch_off("screening", "Solve the SDP on every arc."),
    _switch_off("branching", "Stop at the root."),
    option("--block-rows", "N", "Rows of the iterate in a block. It forces blocks on a small SDP too.", int),
    option("--objective-weight", "E", "Algorithm 3's epsilon: the pull of the objective. Default: 1e-4.", float),
    option("--centering-step", "L", "Algorithm 3's lambda: the length of a centering step. Default: 0.5.", float),
    option("--centering-every", "K", "Algorithm 3's k: steps between centerings. Default: 3.", int),
    option("--least-move", "A", "Algorithm 3's alpha: it stops at a smaller squared move. Default: 1e-8.", float),
    option("--frank-wolfe", "corrective|printed", "'printed' is the paper's DFW. Default: corrective."),
    option("--frank-wolfe-tolerance", "E", "The printed DFW stops at a smaller gain. Default: 1e-6.", float),
    option("--frank-wolfe-iterations", "K", "The printed DFW's most steps. Default: 1000.", int),
    option("--start-seed", "N", "Draws the random starts of the printed DFW and Algorithm 3. Default: 0.", int),
)
cluster_options = group(
    "Where it runs",
    option("--scheduler", "ADDRESS", "An existing Dask cluster."),
    option("--workers", "N", "Start N worker processes; 0 is this process. Default: only for a large SDP.", _COUNT),
)
store_option = group(
    "Where it is kept",
    option("--store", "URL", "The folder or object store for jobs. Default: $PIERRA_STORE.", envvar="PIERRA_STORE"),
)
checkpoint_option = group(
    "Where it is kept", option("--checkpoint-every", "S", "Seconds between checkpoints. Default: 60.", float)
)
json_option = group("Output", option("--json as_json", None, "Print JSON, one line for each result."))
certificate_option = group("Output", option("--certificate", "FILE", "Write the proof, for 'pierra verify FILE'."))
map_options = group(
    "Output",
    option("--nodes", "FILE", "Coordinates: columns node, x and y, or node, lon and lat."),
    option("--plot", "FILE", "Draw both routes and both bounds over time, as .png, .svg or .pdf."),
    option("--geojson", "FILE", "Write both routes for a GIS."),
)
deadline_option = group(
    "How much risk counts (give one)",
    option("--deadline", "T", "The route most likely to cost at most T, for normal costs.", float),
)
holdout_option = group(
    "Output", option("--holdout", "FILE", "Other observations, on which to try the robust and the nominal route.")
)


def solver_options(command: click.Command) -> click.Command:
    """All that a command needs to solve a problem of any kind, but for the problem's own file."""
    groups = (uncertainty_options, level_options, reading_options, limit_options, method_options, cluster_options)
    for add in reversed((*groups, store_option, checkpoint_option, json_option)):
        add(command)
    return command


def job_command(function: Callable[..., Any]) -> click.Command:
    """A command whose argument is a job in a store."""
    command: click.Command = store_option(json_option(click.command(cls=Command)(click.argument("job")(function))))
    return command
