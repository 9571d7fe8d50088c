"""The commands that end with a job's result: result and resume."""

from typing import Any

from pierra_dist.cli.commands.jobs import print_handed_over
from pierra_dist.cli.files import problem_to_draw, write_maps, write_report_of
from pierra_dist.cli.many_trips import (
    check_job_outputs,
    print_many,
    trip_output_options,
    watching_trips,
    write_small_certificate,
)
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
    refuse_together,
)
from pierra_dist.cli.output import say
from pierra_dist.cli.running import foreground, print_result
from pierra_dist.jobs.job import RESUMABLE, Job, reopen, wait_for
from pierra_dist.jobs.run import Run
from pierra_dist.model.problem import Problem
from pierra_dist.store.jobs import StoredJob
from pierra_dist.store.results import read_result


@group("Output", option("--wait", None, "Wait until the job has finished."))
@trip_output_options
@certificate_option
@group("Output", option("--nodes", "FILE", "Coordinates, if the job has none.", needs=("plot", "geojson", "report")))
@picture_options
@job_command
def result(job: str, **options: Any) -> None:
    """Print the result of a job that is done or cancelled. This needs only the store."""
    stored = StoredJob.open(job, options["store"])
    check_job_outputs(stored, options)
    drawn = problem_to_draw(stored, options)
    if options["wait"]:
        with watching_trips(stored):
            wait_for(stored)
    _print_stored(stored, drawn, options)


@limit_options
@cluster_options
@checkpoint_option
@trip_output_options
@job_command
def resume(job: str, **options: Any) -> int:
    """Go on from a job's newest whole checkpoint, or take a finished job to a smaller gap.

    With --scheduler the cluster takes the job, and its id is printed. Otherwise it runs here, to its result.
    """
    stored, limits = StoredJob.open(job, options["store"]), given(options, RESUMABLE)
    refuse_together(options, "scheduler", ("output", "certificates"), "'pierra result' writes a cluster's results")
    check_job_outputs(stored, options)
    with foreground(options) as here:
        if options["scheduler"] is not None:
            Job(job, options["store"]).resume(client=here.cluster.client, **limits)
            print_handed_over(stored, here.cluster.dashboard, options["as_json"])
            return 0
        if (turn := reopen(stored, limits)).record.trips is None:
            with here.watched("items") as run:
                run.drive(turn)
        else:
            with watching_trips(stored):
                Run(here.cluster, cancelled=here.stop).drive(turn)
    if here.stop() and turn.record.trips is not None:
        say(f"Job {job} has answered {turn.record.answered:,} of {turn.record.trips:,} trips. Resume it to go on.")
    else:
        _print_stored(stored, None, options)
    return here.exit_status


def _print_stored(job: StoredJob, drawn: Problem | None, options: Options) -> None:
    if job.record().trips is not None:
        print_many(job, drawn, options)
        return
    print_result(found := read_result(job), options)
    write_small_certificate(found, options)
    write_maps([found], drawn, options)
    write_report_of(found, drawn, options)
