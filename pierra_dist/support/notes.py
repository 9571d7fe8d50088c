"""What the readers say about a file. It is logged, and also kept so that a report can repeat it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

WARNING = "Warning: "
_open_lists: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())


class Notes(logging.LoggerAdapter[logging.Logger]):
    """A module's logger whose sentences also reach `recording`, whatever the level of the log."""

    def __init__(self, module: str) -> None:
        super().__init__(logging.getLogger(module))

    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        for notes in _open_lists.get():
            notes.append(WARNING * (level >= logging.WARNING) + (str(msg) % args if args else str(msg)))
        self.logger.log(level, msg, *args, stacklevel=3, **options)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Yield a list that gathers this thread's notes. A warning begins with WARNING."""
    notes: list[str] = []
    token = _open_lists.set((*_open_lists.get(), notes))
    try:
        yield notes
    finally:
        _open_lists.reset(token)
