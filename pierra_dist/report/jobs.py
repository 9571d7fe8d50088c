"""The reports of `pierra status` and `pierra jobs`."""

from pierra_dist.model.result import Record
from pierra_dist.support import job_cells
from pierra_dist.support.phrases import age_text

_COLUMNS = {"iterations": "SDP steps", "cost": "Cost", "lower_bound": "Lower bound", "gap": "Gap", "seconds": "Time"}
_ADVICE = {
    "interrupted": "'pierra resume {job}' goes on from a checkpoint; 'pierra cancel {job}' takes the best so far.",
    "failed": "Once the cause is mended, 'pierra resume {job}' goes on from the last checkpoint.",
    "done": "'pierra result {job}' prints the result.",
    "cancelled": "'pierra result {job}' prints the best so far, and 'pierra resume {job}' goes on.",
}


def status_report(status: Record) -> str:
    shown = _figures(status)
    rows = {
        "Job": f"{status.job}, created {status.created}",
        "Name": status.name,
        "Tags": job_cells.tags(status),
        "Priority": str(status.get("priority") or ""),
        "State": _state(status),
        "Waiting for": status.get("waiting_for"),
        "Error": status.error,
        "Workers": job_cells.workers(status),
        "Time": shown["seconds"].strip("-"),
        "Memory": shown["memory"].strip("-"),
    }
    if "trips" in status:
        rows["Answered"] = f"{status.answered:,} of {status.trips:,} trips"
    else:
        rows |= {"SDP steps": shown["iterations"], "Cost": shown["cost"]}
        rows["Lower bound"] = "{lower_bound} (gap {gap})".format_map(shown)
    if status.checkpoint_age is not None:
        steps = f", after {status.checkpoint_iterations:,} steps" if status.checkpoint_iterations else ""
        rows["Checkpoint"] = f"{age_text(status.checkpoint_age)}{steps}"
    if (now := status.progress) and (now.cost, now.lower_bound) != (status.cost, status.lower_bound):
        rows["Since then"] = "cost {cost}, lower bound {lower_bound} (gap {gap})".format_map(_figures(now))
    lines = [f"{title + ':':14}{_one_line(text)}" for title, text in rows.items() if text]
    if status.state in _ADVICE and not status.get("waiting_for"):
        lines += ["", _ADVICE[status.state].format(job=status.job)]
    return "\n".join(lines)


def jobs_table(statuses: list[Record]) -> str:
    """A line for each job. The name comes last, with the tags and any remark, because these vary most in length."""
    table = [("Job", "State", *_COLUMNS.values(), "Name")]
    for status in statuses:
        shown, tags, remark = _figures(status), job_cells.tags(status), job_cells.remark(status)
        words = _one_line(f"{status.name} {tags and f'[{tags}]'} {remark and f'({remark})'}")
        table.append((status.job, _state(status), *(shown[key] for key in _COLUMNS), words))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>>>><", widths, strict=True)).rstrip()
        for row in table
    )


def _figures(status: Record) -> dict[str, str]:
    return {key: text or "-" for key, text in job_cells.figures(status).items()}


def _state(status: Record) -> str:
    return f"done ({status.outcome})" if status.state == "done" and status.outcome else str(status.state)


def _one_line(text: str) -> str:
    return " ".join(text.split())
