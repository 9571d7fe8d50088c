"""What every solving command does: it sets up the cluster, shows the progress, heeds signals and prints the result."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import click

from pierra_dist.cli import options as shared
from pierra_dist.cli.inputs import level_options, reading_options, start_from, uncertainty_options
from pierra_dist.cli.options import Options, given, refuse_together
from pierra_dist.cli.output import print_json, print_text, say
from pierra_dist.cli.output_files import check_outputs, export_if_asked, write_certificate_of, write_solution_of
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError
from pierra_dist.jobs.runner import Run, store_for
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import SETTING_NAMES, read_settings
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.questions.question import Question
from pierra_dist.report.progress import showing_progress
from pierra_dist.report.text import report
from pierra_dist.store.base.places import Store
from pierra_dist.support.interrupts import Stop, stopping_on


def problem_options(command: click.Command) -> click.Command:
    """Add the options that describe a problem of any kind and its settings, apart from the problem's own file."""
    groups = (uncertainty_options, level_options, reading_options, shared.limit_options, shared.method_options)
    for add in reversed((*groups, shared.paper_options, shared.store_option, shared.checkpoint_option)):
        add(command)
    return command


def solver_options(command: click.Command) -> click.Command:
    """Add all the options of a command that solves its problem in the foreground."""
    for add in (
        shared.solution_options,
        shared.json_option,
        shared.cluster_options,
        shared.no_store_option,
        problem_options,
    ):
        add(command)
    return command


def settings_from(options: Options) -> Settings:
    """The options that are named like settings. Asking for a certificate is asking for a checked proof."""
    named = given(options, SETTING_NAMES)
    if options.get("certificate") is not None:
        if named.get("proof") == "any":
            raise InputError("--certificate cannot go with --proof any: only a checked proof has a certificate")
        named["proof"] = "checked"
    return read_settings(named)


@dataclass(frozen=True)
class Foreground:
    options: Options
    cluster: ClusterChoice
    stop: Stop

    @property
    def exit_status(self) -> int:
        return 0 if self.stop.number is None else 128 + self.stop.number

    def store(self, problem: Problem) -> Store | None:
        """The store in which the run is kept as a job, if any."""
        refuse_together(self.options, "store", ("no_store",), "give one or the other")
        return store_for(problem, False if self.options["no_store"] else self.options["store"])

    @contextmanager
    def watched(self, noun: str) -> Iterator[Run]:
        """A run whose progress is shown on stderr. `noun` names the problem's items, such as arcs."""
        with showing_progress(noun, lambda: self.cluster.dashboard, self.stop) as show:
            yield Run(self.cluster, show, self.stop)

    def solve(self, inquiry: Inquiry) -> Result:
        export_if_asked(lambda: inquiry.problem, inquiry.settings.bound_only, self.options)
        with self.watched(inquiry.problem.feasible.item_noun) as run:
            result = run.result(inquiry, self.store(inquiry.problem))
        if self.cluster.has_workers and self.cluster.existing_client() is None:
            say("The workers were not used, because this problem had no work on which they would save time.")
        print_result(result, self.options)
        return result


@contextmanager
def foreground(options: Options) -> Iterator[Foreground]:
    """Within it, the first Ctrl-C or SIGTERM asks the run to stop, and a second one gives up waiting for that."""
    refuse_together(options, "scheduler", ("workers",), "one joins a cluster, the other starts one")
    cluster = ClusterChoice(options["scheduler"], options["workers"])
    with stopping_on(signal.SIGINT, signal.SIGTERM) as stop, cluster:
        yield Foreground(options, cluster, stop)


def print_result(result: Result, options: Options) -> None:
    """Print the result, and only then write its files, so that a failure to write them does not lose it."""
    if options["as_json"]:
        print_json(result.to_dict())
    else:
        print_text(report(result))
    write_certificate_of(result, options)
    write_solution_of(result, options)


def solve_and_print(problem: Problem, options: Options) -> int:
    """Solve a problem that is not a route's, print the result, and return the exit status."""
    settings, question = settings_from(options), Question(start_from(options, problem))
    check_outputs(options)
    with foreground(options) as run:
        run.solve(Inquiry.checked(problem, settings, question))
    return run.exit_status
