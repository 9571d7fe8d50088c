"""The texts and colours with which the command line, the dashboard and notebooks show a job's status."""

import math
from collections.abc import Mapping
from decimal import ROUND_FLOOR
from typing import Any

from pierra_dist.support.phrases import gap_text, number

COLOURS = {
    "optimal": "#00835f",
    "beyond_cutoff": "#2a8c9e",
    "converged": "#7b52ab",
    "done": "#4f7d74",
    "stopped": "#b86e00",
    "cancelled": "#6f6f6f",
    "failed": "#c62828",
    "interrupted": "#c2417f",
    "running": "#0072b2",
    "queued": "#8291a0",
}
"""The colour for each state of a job, or outcome of one that is done. Only the first two settle the question."""


def standing(state: str, outcome: str | None) -> tuple[str, str]:
    """A key of COLOURS, and the words for it. `outcome` is the status of the job's result, if it has one."""
    if state != "done" or not outcome:
        return state, state
    return outcome if outcome in COLOURS else "stopped", outcome.replace("_", " ")


def figures(status: Mapping[str, Any]) -> dict[str, str]:
    """The text of each number in a status. It is empty for one that is not known, or does not apply."""
    cost, bound, gap, seconds, memory, steps = (
        value if (value := status.get(key)) is not None and math.isfinite(value) else None
        for key in ("cost", "lower_bound", "gap", "seconds", "memory", "iterations")
    )
    return {
        "cost": "" if cost is None else number(cost),
        "lower_bound": "" if bound is None else number(bound, ROUND_FLOOR, cost),
        "gap": "" if gap is None else gap_text(gap),
        "seconds": duration(seconds) if seconds else "",
        "memory": _size(memory) if memory else "",
        "iterations": "" if steps is None or "trips" in status else f"{steps:,.0f}",
    }


def remark(status: Mapping[str, Any]) -> str:
    """Why a job failed or waits, or how many of its trips are answered."""
    if status.get("error"):
        return str(status["error"])
    if status.get("waiting_for") and status["state"] in ("queued", "interrupted"):
        return f"waits for {status['waiting_for']}"
    return f"{status.get('answered', 0):,} of {status['trips']:,} trips answered" if "trips" in status else ""


def workers(status: Mapping[str, Any]) -> str:
    addresses = [address.rpartition("://")[2] for address in status.get("workers") or ()]
    return (f"{len(addresses)} workers: " if len(addresses) > 1 else "") + ", ".join(addresses)


def tags(status: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in (status.get("tags") or {}).items())


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 10 else 0}f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def _size(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{math.ceil(count / 2**20)} MiB"
