"""The commands that end with a job's result: result and resume."""

from typing import Any

from pierra_dist.cli.files import check_outputs, problem_to_draw, write_maps
from pierra_dist.cli.jobs import print_handed_over
from pierra_dist.cli.options import (
    Options,
    certificate_option,
    checkpoint_option,
    cluster_options,
    given,
    group,
    job_command,
    limit_options,
    option,
    picture_options,
)
from pierra_dist.cli.running import foreground, print_result
from pierra_dist.cli.trips import print_many, resume_many, trip_output_options, write_small_certificate
from pierra_dist.errors import InputError
from pierra_dist.jobs.job import RESUMABLE, Job, reopen, wait_for
from pierra_dist.model.problem import Problem
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.results import read_result


@group("Output", option("--wait", None, "Wait until the job has finished."))
@trip_output_options
@certificate_option
@group("Output", option("--nodes", "FILE", "Coordinates, if the job has none.", needs=("plot", "geojson")))
@picture_options
@job_command
def result(job: str, **options: Any) -> None:
    """Print the result of a job that is done or cancelled. This needs only the store."""
    stored = StoredJob.open(job, options["store"])
    check_outputs(options)
    drawn = problem_to_draw(stored, options)
    if options["wait"]:
        wait_for(stored)
    _print_stored(stored, drawn, options)


@limit_options
@cluster_options
@checkpoint_option
@job_command
def resume(job: str, **options: Any) -> int:
    """Go on from a job's newest whole checkpoint, or take a finished job to a smaller gap.

    With --scheduler the cluster takes the job, and its id is printed. Otherwise it runs here, to its result.
    """
    stored, limits = StoredJob.open(job, options["store"]), given(options, RESUMABLE)
    with foreground(options) as here:
        if options["scheduler"] is not None:
            Job(job, options["store"]).resume(client=here.cluster.client, **limits)
            print_handed_over(stored, here.cluster.dashboard, options["as_json"])
            return 0
        if (turn := reopen(stored, limits)).record.trips is not None:
            resume_many(turn, here)
        else:
            with here.watched("items") as run:
                run.drive(turn)
    _print_stored(stored, None, options, stopped=here.stop())
    return here.exit_status


def _print_stored(job: StoredJob, drawn: Problem | None, options: Options, *, stopped: bool = False) -> None:
    if job.record().trips is not None:
        print_many(job, drawn, options, stopped=stopped)
        return
    if options.get("output") is not None:
        raise InputError(f"--output is for the table of many trips, but job {job.id} has one result; use --json")
    print_result(found := read_result(job), options)
    write_small_certificate(found, options)
    write_maps([found], drawn, options)
