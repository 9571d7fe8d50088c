"""Results go to stdout, and notes and errors to stderr.

This module loads no numerical library, so that it can report a failure to load one.
"""

import json
import logging
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from pierra_dist.support.phrases import printable


def print_text(text: str) -> None:
    _write(text, sys.stdout)


def print_json(value: Any) -> None:
    """Print one line of strict JSON, in which a number that is not finite is null."""
    try:
        line = json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):  # converting first would take several times as long on every line
        line = json.dumps(_plain(value))
    print(line, flush=True)


def say(message: str) -> None:
    _write(message, sys.stderr)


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


def _write(text: str, stream: TextIO) -> None:
    print(printable(text, stream.encoding or "utf-8"), file=stream, flush=True)


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
