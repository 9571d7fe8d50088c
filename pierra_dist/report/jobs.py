"""The reports of `pierra status` and `pierra jobs`."""

from decimal import ROUND_FLOOR

from pierra_dist.model.result import Record
from pierra_dist.support.phrases import age_text, gap_text, number

_ADVICE = {
    "interrupted": "'pierra resume {job}' goes on from a checkpoint; 'pierra cancel {job}' takes the best so far.",
    "failed": "Once the cause is mended, 'pierra resume {job}' goes on from the last checkpoint.",
    "done": "'pierra result {job}' prints the result.",
    "cancelled": "'pierra result {job}' prints the best so far, and 'pierra resume {job}' goes on.",
}


def status_report(status: Record) -> str:
    cost, bound, gap = _figures(status.cost, status.lower_bound, status.gap)
    rows = {
        "Job": f"{status.job}, created {status.created}",
        "Name": _one_line(status.name),
        "State": _state(status),
        "Error": status.error,
    }
    if "trips" in status:
        rows["Answered"] = f"{status.answered:,} of {status.trips:,} trips"
    else:
        rows |= {"SDP steps": f"{status.iterations:,}", "Cost": cost, "Lower bound": f"{bound} (gap {gap})"}
    if status.checkpoint_age is not None:
        steps = f", after {status.checkpoint_iterations:,} steps" if status.checkpoint_iterations else ""
        rows["Checkpoint"] = f"{age_text(status.checkpoint_age)}{steps}"
    if (now := status.progress) and (now.cost, now.lower_bound) != (status.cost, status.lower_bound):
        rows["Since then"] = "cost {}, lower bound {} (gap {})".format(*_figures(now.cost, now.lower_bound, now.gap))
    lines = [f"{title + ':':14}{text}" for title, text in rows.items() if text]
    if status.state in _ADVICE:
        lines += ["", _ADVICE[status.state].format(job=status.job)]
    return "\n".join(lines)


def jobs_table(statuses: list[Record]) -> str:
    table = [("Job", "State", "SDP steps", "Cost", "Lower bound", "Gap", "Name")]
    for status in statuses:
        figures = _figures(status.cost, status.lower_bound, status.gap)
        steps = "-" if "trips" in status else f"{status.iterations:,}"
        answered = f" ({status.answered:,} answered)" if "trips" in status else ""
        table.append((status.job, _state(status), steps, *figures, _one_line(status.name) + answered))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>>><", widths, strict=True)).rstrip()
        for row in table
    )


def _figures(cost: float | None, bound: float | None, gap: float | None) -> tuple[str, str, str]:
    return (
        "-" if cost is None else number(cost),
        "-" if bound is None else number(bound, ROUND_FLOOR, cost),
        "-" if gap is None else gap_text(gap),
    )


def _state(status: Record) -> str:
    return f"done ({status.outcome})" if status.state == "done" and status.outcome else str(status.state)


def _one_line(text: str) -> str:
    return " ".join(text.split())
