"""Many trips on the command line: their options, their output and their exit status."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from datetime import timedelta
from functools import lru_cache

from pierra_dist.cli.inputs import hints_from
from pierra_dist.cli.options import Options, flag, given, group, option, refuse_together
from pierra_dist.cli.output import print_json, print_text, say
from pierra_dist.cli.output_files import check_outputs, reporting, write_maps
from pierra_dist.cli.running import foreground
from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.runner import Run
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.questions.cautions import Cautions
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.questions.survey import Answer
from pierra_dist.readers.trip_tables import read_pairs, read_zones
from pierra_dist.report.progress import live
from pierra_dist.report.table_files import Table, require_table_format
from pierra_dist.report.text import summary
from pierra_dist.sets.routes.trip_list import Trip, Trips
from pierra_dist.store.answers import read_answers
from pierra_dist.store.certificates import CertificateFolder
from pierra_dist.store.jobs import StoredJob
from pierra_dist.verification import certificate_of

log = logging.getLogger(__name__)

_BAR_WIDTH = 30
_SECONDS_BETWEEN_LINES = 10

trip_options = group(
    "The network and the trip",
    option("--pairs", "FILE", "Many trips: columns source, target and optionally omega and closed."),
    option("--zones", "FILE", "The trips from each node in the column node to each other one."),
    option("--cutoff", "C", "Give no route for a trip that is proved to cost more than C.", float),
)
trip_output_options = group(
    "Output",
    option("--output", "FILE", "Write many trips' results as a table, to a .csv or .parquet file.", writes=True),
    option("--certificates", "FOLDER", "Write a small proof for each trip, and the network that they share."),
)


def trips_from(options: Options) -> Trips | None:
    """The trips of --pairs or --zones. Without either, the options that need one are refused."""
    refuse_together(options, "pairs", ("zones",), "each lists the trips")
    for name, read in (("pairs", read_pairs), ("zones", read_zones)):
        if options[name] is not None:
            refuse_together(options, name, ("source", "target", "from_", "to", "start"), "the file lists the trips")
            _check_outputs_of_many(options)
            return read(options[name], hints_from(options))
    if options.get("output") is not None:
        raise InputError("--output is for the table of many trips; give --pairs or --zones, or use --json")
    return None


def solve_many(inquiry: Inquiry, options: Options) -> int:
    """Write the answer to each trip, and return the exit status."""
    problem, total = inquiry.problem, len(inquiry.trips or ())
    with foreground(options) as run:
        if (store := run.store(problem)) is None and options["checkpoint_every"] is not None:
            raise InputError("--checkpoint-every has no effect on many trips without --store")
        if run.cluster.client is not None and run.cluster.dashboard:
            say(f"Dashboard: {run.cluster.dashboard}")
        with_proofs = options["certificates"] is not None
        with closing(Run(run.cluster, cancelled=run.stop).answers(inquiry, store, with_proofs=with_proofs)) as answers:
            _write_answers(answers, total, options["pairs"] or options["zones"], problem, options, run.stop)
    return run.exit_status


def check_job_outputs(job: StoredJob, options: Options) -> None:
    """Refuse an output that does not suit the job, before any waiting or work."""
    check_outputs(options)
    if job.record().trips is not None:
        _check_outputs_of_many(options)
    elif options["output"] is not None:
        raise InputError(f"--output is for the table of many trips, but job {job.id} has one result; use --json")


def watching_trips(job: StoredJob) -> AbstractContextManager[None]:
    """Show how many of a job's trips have a stored answer. For another kind of job it shows nothing."""

    @lru_cache(maxsize=1)
    def answered(_period: int) -> int:
        """The store is asked once in each period, however often the bar is drawn."""
        return job.record().answered

    if (total := job.record().trips) is None:
        return nullcontext()
    return _progress_bar(lambda: answered(int(time.monotonic() / job.store.poll_seconds)), total)


def print_many(job: StoredJob, drawn: Problem | None, options: Options) -> None:
    """Write the answers of a job of trips that is done or cancelled."""
    _write_answers(read_answers(job), job.record().trips or 0, f"job {job.id}", drawn, options, stopped=bool)


def write_small_certificate(result: Result, options: Options) -> None:
    """Write a single result's proof to the folder of --certificates, if that option is given."""
    if options.get("certificates") is not None:
        if "route" not in result.solution:
            raise InputError("--certificates is for routes; use --certificate FILE")
        routes = certificate_of(result)["problem"]["feasible"]
        answer = Answer(Trip(*(routes["labels"][routes[end]] for end in ("source", "target"))), result)
        say(f"The proof is in {CertificateFolder(options['certificates']).add(answer).certificate}")


def _check_outputs_of_many(options: Options) -> None:
    for name in given(options, ("certificate", "plot", "solution", "export")):
        advice = "; --certificates FOLDER writes a proof for each" if name == "certificate" else ""
        raise InputError(f"{flag(name)} is for one trip, not for many{advice}")
    if options.get("output") is not None:
        require_table_format(options["output"])
        for name in (
            () if options["as_json"] or options.get("geojson") else given(options, ("alternatives", "frontier"))
        ):
            raise InputError(f"{flag(name)} gives a list of routes, which a table has no column for; add --json")


def _write_answers(
    answers: Iterable[Answer],
    total: int,
    whose: str,
    drawn: Problem | None,
    options: Options,
    stopped: Callable[[], bool],
) -> None:
    """Send each answer, as it comes, to every output that was asked for. Raises if a trip has no result."""
    tally, mapped = _Tally(total), list[Result]()
    folder = None if options.get("certificates") is None else CertificateFolder(options["certificates"])
    printing = options["as_json"] or options.get("output") is None
    with ExitStack() as outputs:
        table = None if options.get("output") is None else outputs.enter_context(Table(options["output"]))
        add_to_report = outputs.enter_context(reporting(drawn, options, stopped))
        if not (printing and sys.stdout.isatty()):  # there, the lines themselves show the progress
            outputs.enter_context(_progress_bar(lambda: tally.counts["answered"], total))
        for answer in answers if folder is None else map(folder.add, answers):
            if table is not None:
                table.add(answer)
            if printing:
                _print_answer(answer, options["as_json"])
            if answer.result is not None and not answer.result.is_beyond_cutoff and options.get("geojson") is not None:
                mapped.append(answer.result)
            add_to_report(answer)
            tally.add(answer)
        if table is not None and not stopped():
            table.finish()
    if options.get("geojson") is not None and not stopped():
        write_maps(mapped, drawn, options)
    if not stopped():
        tally.conclude(whose)


def _print_answer(answer: Answer, as_json: bool) -> None:
    if as_json:
        print_json(answer.to_dict())
        return
    closed = f" without {', '.join(answer.trip.closed)}" if answer.trip.closed else ""
    outcome = f"error: {answer.error}" if answer.result is None else summary(answer.result)
    print_text(f"{answer.source} to {answer.target}{closed}: {outcome}")


class _Tally:
    """Counts the answers by kind. Where stderr is a log, it also notes the progress there now and then."""

    def __init__(self, total: int) -> None:
        self.counts, self._total = Counter[str](), total
        self._logged, self._cautions = time.monotonic(), Cautions()

    def add(self, answer: Answer) -> None:
        self.counts["answered"] += 1
        if answer.result is None:
            self.counts["bad input" if isinstance(answer.error, InputError) else "failed"] += 1
        else:
            self._cautions.add(answer.result, f"{answer.source} to {answer.target}")
        if time.monotonic() - self._logged >= _SECONDS_BETWEEN_LINES and not sys.stderr.isatty():
            self._logged = time.monotonic()
            log.info("%s of %s trips", f"{self.counts['answered']:,}", f"{self._total:,}")

    def conclude(self, whose: str) -> None:
        """Log the warnings, and raise if trips have no result. The error is an InputError only if all of theirs are."""
        self._cautions.warn()
        if missing := self.counts["bad input"] + self.counts["failed"]:
            kind = PierraError if self.counts["failed"] else InputError
            raise kind(f"{whose}: no result for {missing:,} of {self._total:,} trips")


def _progress_bar(answered: Callable[[], int], total: int) -> AbstractContextManager[None]:
    began, at_first = time.monotonic(), answered()

    def describe() -> str:
        done = answered()
        filled = _BAR_WIDTH * done // max(total, 1)
        text = f"[{'#' * filled:{_BAR_WIDTH}}] {done:,} of {total:,} trips"
        if done <= at_first:
            return text
        seconds = (time.monotonic() - began) * (total - done) / (done - at_first)
        return f"{text}, about {timedelta(seconds=round(seconds))} left"

    return live(describe)
