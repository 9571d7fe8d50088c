"""The commands that end with a job's result: result and resume."""

from functools import partial
from typing import Any

from pierra_dist.cli.commands.jobs import print_handed_over, say_where_to_watch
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
    flag,
    given,
    group,
    limit_options,
    option,
    picture_options,
    refuse_together,
    solution_options,
)
from pierra_dist.cli.output import say
from pierra_dist.cli.output_files import export_if_asked, problem_to_draw, write_maps, write_report_of
from pierra_dist.cli.running import Foreground, foreground, print_result
from pierra_dist.cli.selection import chosen_jobs, for_each, jobs_command
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.jobs.job import RESUMABLE, Job, reopen, wait_for
from pierra_dist.jobs.runner import Run
from pierra_dist.model.problem import Problem
from pierra_dist.questions.cautions import warn_about
from pierra_dist.report.table_files import require_table_format, write_table
from pierra_dist.store.jobs import StoredJob, job_store
from pierra_dist.store.results import finished_record, read_result
from pierra_dist.store.status import ACTIVE
from pierra_dist.support.phrases import counted


@group("Output", option("--wait", None, "Wait until the job has finished."))
@trip_output_options
@certificate_option
@solution_options
@group("Output", option("--nodes", "FILE", "Coordinates, if the job has none.", needs=("plot", "geojson", "report")))
@picture_options
@jobs_command
def result(**options: Any) -> int:
    """Print the result of each job, which must be done or cancelled. This needs only the store.

    For several jobs, --output writes one table, as `pierra jobs --output` does.
    """

    def collect(job: StoredJob) -> None:
        drawn = problem_to_draw(job, each)
        if options["wait"]:
            with watching_trips(job):
                wait_for(job)
        if each["output"] != options["output"] and not options["as_json"]:
            finished_record(job)
        else:
            _print_stored(job, drawn, each)

    jobs, each = _jobs_and_their_options(options)
    exit_status = for_each(jobs, collect)
    if each["output"] != options["output"]:
        write_table(map(Job.of, jobs), options["output"])
    return exit_status


@limit_options
@cluster_options
@checkpoint_option
@solution_options
@trip_output_options
@jobs_command
def resume(**options: Any) -> int:
    """Go on from each job's newest whole checkpoint, or take a finished job to a smaller gap.

    With --scheduler the cluster takes the jobs, and their ids are printed. Otherwise they run here, to their results.
    With --tag, queued and running jobs are skipped, and so are those that are done, unless a new limit is given.
    """
    refuse_together(
        options, "scheduler", ("output", "certificates", "solution"), "'pierra result' writes a cluster's results"
    )
    refuse_together(options, "scheduler", ("workers",), "one joins a cluster, the other starts one")
    (jobs, each), limits = _jobs_and_their_options(options), given(options, RESUMABLE)
    chosen = jobs
    if options["tags"] and not options["state"]:
        passed_over = ACTIVE if limits else (*ACTIVE, "done")
        jobs = [job for job in jobs if job.record().state not in passed_over]
        if len(jobs) < len(chosen):
            say(f"Passing over {counted(len(chosen) - len(jobs), 'job')}, as under way or done.")
    if options["scheduler"] is not None:
        return _resume_on_cluster(jobs, limits, options)
    with foreground(options) as here:
        exit_status = for_each((job for job in jobs if not here.stop()), partial(_resume_here, here, limits, each))
    if each["output"] != options["output"]:
        write_table(map(Job.of, chosen), options["output"])
    return here.exit_status or exit_status


def _jobs_and_their_options(options: Options) -> tuple[list[StoredJob], Options]:
    """The chosen jobs, and the options for the output of each. Outputs that do not suit are refused before any work."""
    jobs, each = chosen_jobs(options), options
    if len(options["ids"]) != 1:
        for name in (
            given(options, ("certificate", "plot", "geojson", "report", "solution", "export")) if len(jobs) > 1 else ()
        ):
            raise InputError(f"{flag(name)} is for one job, but there are {len(jobs):,}")
        if options["output"] is not None:
            require_table_format(options["output"])
        each = options | {"output": None}
    for job in jobs:
        check_job_outputs(job, each)
        _export(job, each)
    return jobs, each


def _export(job: StoredJob, options: Options) -> None:
    export_if_asked(lambda: job.problem()[0], bool(job.record().settings.get("bound_only")), options)


def _resume_on_cluster(jobs: list[StoredJob], limits: Options, options: Options) -> int:
    from pierra_dist.cluster.queue.calls import check_cluster

    def hand_over(job: StoredJob) -> None:
        Job.of(job).resume(client=cluster.client, **limits)
        print_handed_over(job, options["as_json"])

    store = job_store(options["store"])
    with ClusterChoice(options["scheduler"]) as cluster:
        check_cluster(cluster.client, store)
        if not (exit_status := for_each(jobs, hand_over)) and jobs:
            say_where_to_watch(store, cluster.dashboard)
    return exit_status


def _resume_here(here: Foreground, limits: Options, options: Options, job: StoredJob) -> None:
    if (turn := reopen(job, limits)).record.trips is None:
        with here.watched("items") as run:
            run.drive(turn)
    else:
        with watching_trips(job):
            Run(here.cluster, cancelled=here.stop).drive(turn)
    if here.stop() and turn.record.trips is not None:
        say(f"Job {job.id} has answered {turn.record.answered:,} of {turn.record.trips:,} trips. Resume it to go on.")
    else:
        _print_stored(job, None, options)


def _print_stored(job: StoredJob, drawn: Problem | None, options: Options) -> None:
    if job.record().trips is not None:
        print_many(job, drawn, options)
        return
    warn_about(found := read_result(job))
    print_result(found, options)
    write_small_certificate(found, options)
    write_maps([found], drawn, options)
    write_report_of(found, drawn, options)
