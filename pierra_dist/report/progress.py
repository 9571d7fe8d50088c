"""A run's progress on stderr: redrawn in place on a terminal, and a line now and then in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import ROUND_FLOOR

from pierra_dist.model.result import Progress
from pierra_dist.support.phrases import gap_text, number, printable

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def showing_progress(
    noun: str, dashboard: Callable[[], str | None], stopping: Callable[[], bool]
) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback that shows a run's progress. `noun` names what `arcs_left` counts."""
    latest: Progress | None = None
    address: str | None = None
    logged, on_terminal = time.monotonic(), sys.stderr.isatty()

    def note(progress: Progress) -> None:
        nonlocal latest, address, logged
        latest = progress
        if address is None and (address := dashboard()) and not on_terminal:
            log.info("Dashboard: %s", address)
        if not on_terminal and time.monotonic() - logged >= _SECONDS_BETWEEN_LINES:
            logged = time.monotonic()
            log.info("%.0f s: %s; %s", progress.seconds, *_lines(progress, noun))

    def describe() -> str:
        lines = ["Looking for a first solution"] if latest is None else _lines(latest, noun)
        if address:
            lines.append(f"Dashboard: {address}")
        lines.append(
            "Stopping; Ctrl-C again quits without a result." if stopping() else "Ctrl-C gives the best so far."
        )
        return "\n".join(lines)

    with live(describe):
        yield note


@contextmanager
def live(describe: Callable[[], str]) -> Iterator[None]:
    """Keep a text and a clock at the foot of the terminal, if stderr is one, and clear them at the end."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console, started = Console(stderr=True), time.monotonic()

    def draw() -> Text:
        minutes, seconds = divmod(int(time.monotonic() - started), 60)
        first, *others = printable(describe(), console.encoding).split("\n")
        clock = f"{minutes:2}:{seconds:02}  "
        return Text.assemble((clock, "cyan"), (first, "bold"), *(f"\n{' ' * len(clock)}{line}" for line in others))

    with Live(console=console, get_renderable=draw, transient=True, redirect_stdout=False):
        yield


def _lines(progress: Progress, noun: str) -> list[str]:
    bound = number(progress.lower_bound, ROUND_FLOOR, progress.cost)
    residual = "" if progress.residual is None else f", residual {progress.residual:.1e}"
    return [
        f"best {number(progress.cost)}, bound {bound}, gap {gap_text(progress.gap)}{residual}",
        f"{noun} left {progress.arcs_left:,}, SDP steps {progress.iterations:,}, subproblems {progress.subproblems:,}",
    ]
