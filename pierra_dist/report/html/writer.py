"""The function by which Python and the command line write a report."""

import os
from collections.abc import Iterable
from typing import cast

from pierra_dist.errors import InputError
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.questions.prepared import PreparedNetwork
from pierra_dist.questions.survey import Answer
from pierra_dist.report.html.document import require_report_name, write_page


def write_report(
    result: Result | Iterable[Answer],
    problem: Problem | PreparedNetwork,
    path: str | os.PathLike[str],
    *,
    command: str | None = None,
) -> None:
    """Write a result, or the answers of `solve_pairs`, as one HTML file that opens offline.

    `problem` is what they answer. A `command` is shown as the way to make the report again.
    """
    from pierra_dist.report.html.all_trips import TripsPage  # these load Bokeh, which takes a second
    from pierra_dist.report.html.one_trip import page_of

    require_report_name(path)
    problem = problem.problem if isinstance(problem, PreparedNetwork) else problem
    if not isinstance(problem, Problem) or not (isinstance(result, Result) or hasattr(result, "__iter__")):
        raise InputError("give a result or the answers to many trips, then the Problem that they answer, then a file")
    if isinstance(result, Result):
        page = page_of(result, problem)
    else:
        trips = TripsPage(problem)
        for answer in cast(Iterable[object], result):
            if not isinstance(answer, Answer):
                raise InputError(f"a report is of one result or of the answers of solve_pairs, not of {answer!r:.60}")
            trips.add(answer)
        page = trips.page()
    write_page(page, problem, command, path)
