"""The commands that end with a job's result: result and resume."""

from collections.abc import Iterator
from typing import Any

from pierra_dist.cli.files import check_outputs, coordinates_from, write_certificate_of, write_maps
from pierra_dist.cli.inputs import given
from pierra_dist.cli.jobs import print_handed_over
from pierra_dist.cli.options import (
    Options,
    certificate_option,
    checkpoint_option,
    cluster_options,
    group,
    job_command,
    limit_options,
    map_options,
    option,
)
from pierra_dist.cli.output import print_result, print_trip, require_all_answered
from pierra_dist.cli.running import foreground
from pierra_dist.errors import InputError
from pierra_dist.jobs.driver import drive
from pierra_dist.jobs.job import RESUMABLE, Job, reopen, wait_for
from pierra_dist.model.result import Result
from pierra_dist.report.progress import showing_progress
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.results import read_result
from pierra_dist.store.trips import read_answers, read_trips


@group("Output", option("--wait", None, "Wait until the job has finished."))
@certificate_option
@map_options
@job_command
def result(job: str, **options: Any) -> None:
    """Print the result of a job that is done or cancelled. This needs only the store."""
    stored = StoredJob.open(job, options["store"])
    check_outputs(options)
    coordinates = coordinates_from(options, {})
    if options["wait"]:
        wait_for(stored)
    answers = _print_result(stored, options)
    results = [answer for answer in answers if isinstance(answer, Result)]
    if coordinates and not all("route" in found.solution for found in results):
        raise InputError(f"job {job} has no route to draw; leave out --nodes")
    write_maps(results, _arcs_of(results), coordinates, options)
    require_all_answered(answers, f"job {job}")


@limit_options
@cluster_options
@checkpoint_option
@job_command
def resume(job: str, **options: Any) -> int:
    """Go on from a job's newest whole checkpoint, or take a finished job to a smaller gap.

    With --scheduler the cluster takes the job, and its id is printed. Otherwise it runs here, to its result.
    """
    stored, limits = StoredJob.open(job, options["store"]), given(options, RESUMABLE)
    with foreground(options) as run:
        cluster, stopped = run.cluster, run.stop
        if options["scheduler"] is not None:
            resumed = Job(job, options["store"]).resume(client=cluster.client, **limits)
            print_handed_over(resumed, cluster.dashboard, options["as_json"])
            return 0
        with showing_progress("items", lambda: cluster.dashboard, stopped) as show:
            drive(reopen(stored, limits), cluster, callback=show, cancelled=stopped)
    answers = _print_result(stored, options)
    if not stopped():
        require_all_answered(answers, f"job {job}")
    return run.exit_status


def _print_result(job: StoredJob, options: Options) -> list[Any]:
    """Returns the answer to each trip, or the job's one result."""
    if job.record().trips is None or given(options, ("certificate", "plot")):
        print_result(result := read_result(job), options["as_json"])
        write_certificate_of(result, options)
        return [result]
    answers = read_answers(job)
    for trip, answer in zip(read_trips(job), answers, strict=True):
        print_trip(trip, answer, options["as_json"])
    return answers


def _arcs_of(results: list[Result]) -> Iterator[tuple[str, str]]:
    """The network of a job that has one trip."""
    network = (results[0].certificate or {})["problem"]["feasible"]
    for tail, head in zip(network["tails"], network["heads"], strict=True):
        yield network["labels"][tail], network["labels"][head]
