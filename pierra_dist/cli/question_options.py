"""The options that restrict the routes, and those that ask more of them than the least robust cost."""

from typing import Any

import click

from pierra_dist.cli.options import FILES, LISTS, group, option


def _range(_context: Any, _option: Any, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a range of omega such as 0:3") from None
    return low, high


question_options = group(
    "What else is asked",
    option("--closed", "ID,ID", "Arcs not to use, by id; without ids, by row from 0.", **LISTS),
    option("--turns", "FILE", "Columns from_arc, to_arc and optionally penalty. A row without a penalty is a ban."),
    option("--alternatives", "K", "List the K best routes, each with its own bound.", int),
    option(
        "--overlap",
        "SHARE",
        "An alternative shares at most this much of each earlier one's mean (say 0.5).",
        float,
        needs=("alternatives",),
    ),
    option("--frontier", "LOW:HIGH", "List the best route for every omega in this range.", callback=_range),
    option("--deadline", "T", "Instead of an omega: the route most likely to cost at most T, for normal costs.", float),
    option("--calibrate", None, "With --on-time, add a budget that does not assume normal costs."),
    option("--depart", "HH:MM", "The best route for this departure; or for each in a range, as in 06:00-10:00."),
    option("--every", "INTERVAL", "Between the departures of a range. Default: 15min.", needs=("depart",)),
    option("--arrive-by", "HH:MM", "The latest departure, to five minutes, whose budget ends by this time."),
    option("--holdout", "FILE", "Other observations, on which to try the robust and the nominal route.", **FILES),
)
