"""Results go to stdout; everything else goes to stderr."""

import json
import logging
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np

from pierra_dist.model.result import Result
from pierra_dist.report.text import printable, report, summary

INTERRUPTED = 130


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(report(result))


def print_trip(source: str, target: str, outcome: Result | Exception, as_json: bool) -> None:
    """One line for one of many trips."""
    if as_json:
        keys = outcome.to_dict() if isinstance(outcome, Result) else {"error": str(outcome)}
        print_json({"format": Result.format, "source": source, "target": target} | keys)
    else:
        print_text(f"{source} to {target}: {summary(outcome) if isinstance(outcome, Result) else f'error: {outcome}'}")


def print_json(value: Any) -> None:
    """One line of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(value)), flush=True)


def print_text(text: str) -> None:
    _write(text, sys.stdout)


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
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
