"""Work that needs Polars, in a process that was forked after Polars was loaded.

Polars' threads do not survive a fork, so there its first call would wait for them for ever. A worker of
`multiprocessing.Pool` on Linux is such a process. It hands the work to a new Python process.
"""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from pierra_dist.errors import PierraError

T = TypeVar("T")

_REMEDY = "start the processes with multiprocessing.get_context('spawn')"
_polars_is_stuck = False


def _note_fork() -> None:
    global _polars_is_stuck
    _polars_is_stuck = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_polars() -> None:
    """Fail at once where Polars would hang."""
    if _polars_is_stuck:
        raise PierraError(f"Polars, which reads and writes tables, would hang in this forked process; {_REMEDY}")


def with_polars(function: Callable[..., T], *arguments: Any) -> T:
    """Call a module's function: here if Polars works, and else in a new process, whose log is passed on."""
    if not _polars_is_stuck:
        return function(*arguments)
    import logging  # the package imports this module at its start, which must stay quick
    import pickle
    import subprocess
    import tempfile
    from pathlib import Path

    with tempfile.TemporaryDirectory(prefix="pierra-") as folder:
        letter = Path(folder, "call")
        command = [sys.executable, "-c", f"from {__name__} import _answer; _answer({str(letter)!r})"]
        try:
            letter.write_bytes(pickle.dumps((function, arguments)))
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            subprocess.run(command, env=environment, check=True, capture_output=True)
        except (pickle.PicklingError, TypeError, AttributeError, OSError, subprocess.CalledProcessError) as error:
            raise PierraError(f"this forked process cannot use Polars, nor hand the work on; {_REMEDY}") from error
        notes, outcome = pickle.loads(letter.read_bytes())
    for logger, level, message in notes:
        logging.getLogger(logger).log(level, "%s", message)
    if isinstance(outcome, Exception):
        raise outcome
    value: T = outcome
    return value


def _answer(name: str) -> None:
    """Replace the pickled call in a file by its log records and its value or error."""
    import pickle
    from logging import INFO, getLogger, handlers
    from pathlib import Path

    function, arguments = pickle.loads(Path(name).read_bytes())
    getLogger("pierra_dist").setLevel(INFO)
    getLogger("pierra_dist").addHandler(log := handlers.BufferingHandler(sys.maxsize))
    try:
        outcome = function(*arguments)
    except Exception as error:
        outcome = error
    notes = [(record.name, record.levelno, record.getMessage()) for record in log.buffer]
    Path(name).write_bytes(pickle.dumps((notes, outcome)))
