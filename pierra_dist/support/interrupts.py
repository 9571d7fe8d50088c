"""Turn a first Ctrl-C into a request to stop, so that a run can end with its best so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Stop:
    """Call it to learn whether a stop was asked for."""

    number: int | None = None
    """The number of the signal that asked for the stop."""

    def __call__(self) -> bool:
        return self.number is not None


@contextmanager
def stopping_on(*signals: int) -> Iterator[Stop]:
    """Note the first of these signals, and raise KeyboardInterrupt on a second. This works in the main thread only."""
    stop = Stop()

    def note(number: int, frame: object) -> None:
        if stop():
            raise KeyboardInterrupt
        stop.number = number

    caught = signals if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in caught}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
