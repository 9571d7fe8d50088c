"""An executor for an SDP of one block: all tasks up to a fetch run as one, and their values stay on its worker.

Dask takes several milliseconds to get from a task to the next, which is longer than most tasks of such an SDP.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from operator import getitem
from typing import Any

from pierra_dist.sdp.blocks import Executor, Handle


@dataclass(eq=False)
class _Pending:
    number: int
    handle: Handle = None
    """The inner executor's, once the batch has gone out."""


@dataclass(frozen=True)
class _Value:
    """The result of a batch's call, or from -1 down one of its inputs."""

    number: int


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: list[Any]
    uses: set[int]


class Batches:
    width = 1
    stopped: Callable[[], object] | None = None
    """Never asked: a batch is short."""

    def __init__(self, inner: Executor) -> None:
        self._inner = inner
        self._begin()

    def task(self, name: str, function: Callable[..., Any], *arguments: Any, block: int | None = None) -> Handle:
        uses: set[int] = set()
        pending = _Pending(len(self._calls))
        self._calls.append(_Call(function, [self._argument(value, uses) for value in arguments], uses))
        self._names.append(name)
        self._alive.add(pending)
        return pending

    def share(self, value: Any, block: int | None = None) -> Handle:
        return _Pending(-1, self._inner.share(value, 0))

    def fetch(self, *handles: Handle) -> list[Any]:
        if self._calls:
            self._send()
        return self._inner.fetch(*(pending.handle for pending in handles))

    def _send(self) -> None:
        task, wanted = self._inner.task, list(self._alive)
        name = "sdp_steps" if "project" in self._names else self._names[-1]
        batch = task(name, _run, tuple(self._calls), self._inputs, [pending.number for pending in wanted], block=0)
        self._begin()
        for place, pending in enumerate(wanted):
            pending.handle = task("unpack", getitem, batch, place, block=0)

    def _begin(self) -> None:
        self._calls: list[_Call] = []
        self._names: list[str] = []
        self._inputs: list[Handle] = []
        self._alive: weakref.WeakSet[_Pending] = weakref.WeakSet()

    def _argument(self, value: Any, uses: set[int]) -> Any:
        if isinstance(value, list):
            return [self._argument(item, uses) for item in value]
        if not isinstance(value, _Pending):
            return value
        if value.handle is None:
            uses.add(value.number)
            return _Value(value.number)
        if not any(value.handle is known for known in self._inputs):
            self._inputs.append(value.handle)
        return _Value(-1 - next(i for i, known in enumerate(self._inputs) if known is value.handle))


def _run(calls: tuple[_Call, ...], inputs: list[Any], wanted: list[int]) -> list[Any]:
    values = {-1 - place: value for place, value in enumerate(inputs)}
    last_use = {used: number for number, call in enumerate(calls) for used in call.uses}

    def resolve(argument: Any) -> Any:
        if isinstance(argument, list):
            return [resolve(item) for item in argument]
        return values[argument.number] if isinstance(argument, _Value) else argument

    for number, call in enumerate(calls):
        values[number] = call.function(*resolve(call.arguments))
        for used in call.uses.difference(wanted):
            if last_use[used] == number:
                del values[used]
    return [values[number] for number in wanted]
