"""Running in the foreground: the cluster, the progress, the signals that stop it, and the result."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from pierra_dist import api
from pierra_dist.cli.files import check_outputs, write_certificate_of
from pierra_dist.cli.inputs import Query, refuse_together, settings_from, start_from
from pierra_dist.cli.messages import say
from pierra_dist.cli.options import Options
from pierra_dist.cli.output import print_result, print_trip
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import PierraError
from pierra_dist.interrupts import Stop, stopping_on
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.question import Question
from pierra_dist.report.progress import live, showing_progress


@dataclass(frozen=True)
class Foreground:
    options: Options
    cluster: ClusterChoice
    stop: Stop

    @property
    def exit_status(self) -> int:
        return 0 if self.stop.number is None else 128 + self.stop.number

    def solve(self, problem: Problem, settings: Settings, question: Question) -> Result:
        """It prints first, so that a certificate that cannot be written does not cost the result."""
        cluster, store = self.cluster, self.options["store"]
        with showing_progress(problem.feasible.item_noun, lambda: cluster.dashboard, self.stop) as show:
            result = api.run(
                problem, settings, question, cluster=cluster, store=store, callback=show, cancelled=self.stop
            )
        print_result(result, self.options["as_json"])
        write_certificate_of(result, self.options)
        return result

    def solve_trips(self, query: Query, settings: Settings) -> list[Result | PierraError]:
        """It prints a line for each as it ends."""
        from pierra_dist.jobs.trips import solve_trips

        trips, done = query.trips or [], list[Result | PierraError]()
        if self.cluster.client is not None and self.cluster.dashboard:
            say(f"Dashboard: {self.cluster.dashboard}")
        answers = solve_trips(query.problem, trips, settings, query.question, cluster=self.cluster, cancelled=self.stop)
        # On a terminal, the lines themselves show the progress.
        with nullcontext() if sys.stdout.isatty() else live(lambda: f"{len(done):,} of {len(trips):,} trips"):
            for answer, trip in zip(answers, trips, strict=False):
                done.append(answer)
                print_trip(trip, answer, self.options["as_json"])
        return done


@contextmanager
def foreground(options: Options) -> Iterator[Foreground]:
    """Within it, the first Ctrl-C or SIGTERM asks the run to stop, and a second one gives up waiting for that."""
    refuse_together(options, "scheduler", ("workers",), "one joins a cluster, the other starts one")
    cluster = ClusterChoice(options["scheduler"], options["workers"])
    with stopping_on(signal.SIGINT, signal.SIGTERM) as stop, cluster:
        yield Foreground(options, cluster, stop)


def solve_and_print(problem: Problem, options: Options) -> int:
    """The whole of a command that has read a problem other than a route's. Returns the exit status."""
    settings, question = settings_from(options), Question(start_from(options, problem))
    check_outputs(options)
    with foreground(options) as run:
        run.solve(problem, settings, question)
    return run.exit_status
