"""Results, on stdout."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pierra_dist.cli.messages import write
from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.result import Result
from pierra_dist.report.text import report, summary
from pierra_dist.sets.trips import Trip


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(report(result))


def print_trip(trip: Trip, outcome: Result | Exception, as_json: bool) -> None:
    """One line for one of many trips."""
    source, target, _ = trip
    if as_json:
        keys = outcome.to_dict() if isinstance(outcome, Result) else {"error": str(outcome)}
        print_json({"format": Result.format, "source": source, "target": target} | keys)
    else:
        print_text(f"{source} to {target}: {summary(outcome) if isinstance(outcome, Result) else f'error: {outcome}'}")


def require_all_answered(outcomes: Sequence[Result | Exception], whose: str) -> None:
    """The exit status is that of bad input only if nothing else went wrong."""
    if errors := [outcome for outcome in outcomes if isinstance(outcome, Exception)]:
        kind = InputError if all(isinstance(error, InputError) for error in errors) else PierraError
        raise kind(f"{whose}: no result for {len(errors):,} of {len(outcomes):,} trips")


def print_json(value: Any) -> None:
    """One line of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(value)), flush=True)


def print_text(text: str) -> None:
    write(text, sys.stdout)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
