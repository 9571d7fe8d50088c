"""Running a solve in the foreground: its cluster, its progress, the signals that stop it, and its result."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from pierra_dist import api
from pierra_dist.answers.comparisons import with_start
from pierra_dist.cli.inputs import refuse_together, settings_from
from pierra_dist.cli.options import Options
from pierra_dist.cli.output import print_result
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.report.progress import showing_progress


@dataclass
class Session:
    cluster: ClusterChoice
    store: str | None
    stop: threading.Event = field(default_factory=threading.Event)
    exit_status: int = 0
    """128 plus the signal that stopped the run, if one did."""

    def solve(self, problem: Problem, settings: Settings, start: Any = None) -> Result:
        with showing_progress(problem.feasible.item_noun, lambda: self.cluster.dashboard, self.stop.is_set) as show:
            return api.run(
                problem, settings, cluster=self.cluster, store=self.store, start=start, callback=show, stop=self.stop
            )


@contextmanager
def session_from(options: Options) -> Iterator[Session]:
    """Within it, the first Ctrl-C or SIGTERM asks the run to stop, and a second one gives up waiting for that."""
    refuse_together(options, "scheduler", ("workers",), "one joins a cluster, the other starts one")
    session = Session(ClusterChoice(options.get("scheduler"), options.get("workers")), options.get("store"))

    def ask_to_stop(number: int, frame: FrameType | None) -> None:
        if session.stop.is_set():
            raise KeyboardInterrupt
        session.exit_status = 128 + number
        session.stop.set()

    caught = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, ask_to_stop) for number in caught}
    try:
        with session.cluster:
            yield session
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def solve_and_print(problem: Problem, options: Options, start: Any = None) -> int:
    """The whole of a command that has read its problem. Returns the exit status."""
    settings = settings_from(options)
    require_writable(options.get("certificate"))
    with session_from(options) as session:
        result = session.solve(problem, settings, start)
        finish(result if start is None else with_start(result, problem, start), options)
    return session.exit_status


def finish(result: Result, options: Options) -> None:
    """Print first, so that a file that cannot be written does not cost the result."""
    print_result(result, options["as_json"])
    if options.get("certificate") is not None:
        from pierra_dist.store.certificates import write_certificate

        if result.certificate is None:
            raise PierraError(f"this run has no certificate to write to {options['certificate']}")
        write_certificate(result.certificate, options["certificate"])


def require_writable(name: str | None) -> None:
    """Refuse a mistyped output before the work, not after it."""
    if name is None:
        return
    if Path(name).is_dir():
        raise InputError(f"cannot write {name}: it is a folder; name a file")
    if not Path(name).parent.is_dir():
        raise InputError(f"cannot write {name}: there is no folder {Path(name).parent}")
