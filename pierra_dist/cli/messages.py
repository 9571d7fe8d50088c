"""Notes, warnings and errors, on stderr. This loads no numerical library, so that it can report on loading one."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from pierra_dist.phrases import printable


def say(message: str) -> None:
    write(message, sys.stderr)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show the package's notes and warnings."""
    logger, handler = logging.getLogger("pierra_dist"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def write(text: str, stream: TextIO) -> None:
    print(printable(text, stream.encoding or "utf-8"), file=stream, flush=True)
