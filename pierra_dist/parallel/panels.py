"""Move a symmetric matrix between a crew's tiles and panels, the form in which it is stored.

The panel of the rows [p, q) has the shape (q − p, q), and only its entries on and below the diagonal count. Panels do
not depend on the crew, so a matrix that one crew saved can be loaded by any other. The members read and write the
store themselves where they can. Otherwise the panels pass through the caller, a few at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, Protocol

import numpy as np

from pierra_dist.errors import InputError, PierraError
from pierra_dist.parallel.crew import Crew, Member, WorkLost
from pierra_dist.parallel.tiles import Layout, Share, Tiled, length
from pierra_dist.support.arrays import Indices, Matrix, Rows, Vector, spans

LARGEST_ENTRY = 1e15
"""Scaled entries are clipped to this size, which keeps sums of their squares within float32."""
_BYTES_AT_ONCE = 2**27

Reader = Callable[[], tuple[int, Matrix]]
"""Gives the first row of a panel, and the panel."""


class Shelf(Protocol):
    """A place for the panels of one matrix. It can be sent to a worker."""

    def is_reachable(self) -> bool:
        """Whether this process can see the place."""

    def put(self, number: int, panel: Matrix) -> Rows: ...


@dataclass
class Holding:
    """What a member holds: its tiles of some named matrices."""

    share: Share
    matrices: dict[str, Tiled]


class _Unreadable(Exception):
    """A member cannot read a panel, perhaps because it does not see the store."""


def scaled(panel: Matrix, weights: Vector, dtype: type) -> Matrix:
    """The panel with each entry multiplied by the weights of its row and its column, in a new array."""
    stop = panel.shape[1]
    with np.errstate(over="ignore"):
        product = panel * weights[:stop]
        product *= weights[stop - len(panel) : stop, None]
    return np.asarray(np.clip(product, -LARGEST_ENTRY, LARGEST_ENTRY, out=product), dtype=dtype)


def readers_of(kept: Sequence[Rows], places: Indices | None = None, weights: Vector | None = None) -> list[Reader]:
    """Readers of stored panels. They may take only the rows and columns in `places`, and scale them by `weights`."""
    starts = accumulate((panel.shape[0] for panel in kept), initial=0)
    return [partial(_read, panel, start, places, weights) for panel, start in zip(kept, starts, strict=False)]


def _read(kept: Rows, start: int, places: Indices | None, weights: Vector | None) -> tuple[int, Matrix]:
    stop = start + kept.shape[0]
    panel = kept[:][:, :stop]
    if places is not None:
        first, last = np.searchsorted(places, [start, stop])
        start, panel = int(first), panel[places[first:last] - start].take(places[:last], axis=1)
    return start, panel if weights is None else scaled(panel, weights, np.float32)


def are_stored(kept: Sequence[Rows]) -> bool:
    return not any(isinstance(panel, np.ndarray) for panel in kept)


def load(
    crew: Crew, name: str, dtype: type, readers: list[Reader], portable: bool, stopped: Callable[[], object] = bool
) -> None:
    """Fill the members' matrix `name`. The readers are `portable` if they are small enough to send to a worker."""
    try:
        if portable or not crew.remote:
            try:
                return _deal(crew, name, dtype, readers, stopped, fresh=True)
            except _Unreadable:
                pass
        for number, batch in enumerate(_read_here(readers)):
            _deal(crew, name, dtype, batch, stopped, fresh=number == 0)
    except InputError:
        raise
    except PierraError as error:
        raise WorkLost(str(error)) from error


def _read_here(readers: list[Reader]) -> Iterator[list[Reader]]:
    batch: list[Reader] = []
    size = 0
    for reader in readers:
        if size > _BYTES_AT_ONCE:
            yield batch
            batch, size = [], 0
        start, panel = reader()
        batch.append(partial(tuple, (start, panel)))  # type: ignore[arg-type]
        size += panel.nbytes
    yield batch


def _deal(
    crew: Crew, name: str, dtype: type, readers: list[Reader], stopped: Callable[[], object], fresh: bool
) -> None:
    rounds = -(-len(readers) // crew.size)
    works = [partial(_load, name, dtype, readers[rank :: crew.size], rounds, fresh) for rank in range(crew.size)]
    crew.run_each(f"load_{name}", works, stopped)


def _load(name: str, dtype: type, readers: list[Reader], rounds: int, fresh: bool, member: Member) -> None:
    """In each round every member reads one panel, and sends its pieces to those who hold their tiles."""
    holding: Holding = member.held
    if fresh:
        holding.matrices[name] = {tile.place: np.zeros(tile.shape, dtype) for tile in holding.share.tiles}
    matrix, everyone = holding.matrices[name], range(member.size)
    for number in range(rounds):
        member.check()
        outgoing: dict[int, list[Any]] = {rank: [] for rank in everyone}
        if number < len(readers):
            try:
                start, panel = readers[number]()
            except PierraError as error:
                raise _Unreadable from error
            for place, top, piece in _pieces(holding.share.layout, start, panel):
                outgoing[holding.share.layout.holders[place]].append((place, top, piece))
        for pieces in member.exchange(outgoing, everyone).values():
            for place, top, piece in pieces:
                rows = slice(top, top + len(piece))
                matrix[place][rows, : piece.shape[1]] = piece
                if place[0] == place[1]:
                    _mirror(matrix[place], rows)


def _pieces(layout: Layout, start: int, panel: Matrix) -> Iterator[tuple[tuple[int, int], int, Matrix]]:
    """For each tile that a panel reaches: its place, the first of its rows that the panel has, and those entries."""
    for i, rows in enumerate(layout.blocks):
        first, last = max(rows.start, start), min(rows.stop, start + len(panel))
        for j, columns in enumerate(layout.blocks[: i + 1] if first < last else ()):
            yield (
                (i, j),
                first - rows.start,
                panel[first - start : last - start, columns.start : min(columns.stop, last)],
            )


def _mirror(tile: Matrix, rows: slice) -> None:
    """Copy some rows of a tile on the diagonal, as far as they lie below the diagonal, to their columns."""
    square = tile[rows, rows]
    np.copyto(square, square.T.copy(), where=~np.tri(len(square), dtype=bool))
    tile[: rows.start, rows] = tile[rows, : rows.start].T


@dataclass(frozen=True)
class Saving:
    """One of the members' matrices, ready to be saved as a panel for each block row."""

    crew: Crew
    layout: Layout
    name: str
    drop: bool = False
    """Whether the members let go of the matrix as they save it."""

    @property
    def is_remote(self) -> bool:
        return self.crew.remote

    @property
    def entries(self) -> int:
        return self.layout.order * (self.layout.order + length(self.layout.blocks[0])) // 2

    def into_memory(self) -> list[Rows]:
        return self._collect(range(len(self.layout.blocks)), None)

    def onto(self, shelf: Shelf) -> list[Rows]:
        blocks = range(len(self.layout.blocks))
        at_once = max(_BYTES_AT_ONCE // (4 * self.layout.order * length(self.layout.blocks[0])), 1)
        return self._collect(blocks, shelf) or [
            shelf.put(number, panel[:])
            for batch in spans(len(blocks), at_once)
            for number, panel in zip(blocks[batch], self._collect(blocks[batch], None), strict=True)
        ]

    def _collect(self, numbers: range, shelf: Shelf | None) -> list[Rows]:
        answers = self.crew.run(f"save_{self.name}", partial(_save, self.name, self.drop, numbers, shelf))
        panels = {number: panel for answer in answers for number, panel in answer.items()}
        return [panels[number] for number in sorted(panels)]


@dataclass(frozen=True)
class InMemory:
    """A matrix that is in panels already, and is saved like one that a crew holds."""

    panels: list[Rows]
    is_remote = False

    @property
    def entries(self) -> int:
        return sum(panel.shape[0] * panel.shape[1] for panel in self.panels)

    def into_memory(self) -> list[Rows]:
        return self.panels

    def onto(self, shelf: Shelf) -> list[Rows]:
        return [shelf.put(number, panel[:]) for number, panel in enumerate(self.panels)]


Savable = Saving | InMemory
Keep = Callable[[Saving], list[Rows]]
"""Saves a matrix wherever the run keeps such things."""


def _save(name: str, drop: bool, numbers: range, shelf: Shelf | None, member: Member) -> dict[int, Rows]:
    """In each round every member puts one panel together. Nothing is saved if one of them cannot see the shelf."""
    if shelf is not None and member.decide([int(not shelf.is_reachable())], bool):
        return {}
    holding: Holding = member.held
    matrix, holders, saved = holding.matrices[name], holding.share.layout.holders, dict[int, Rows]()
    take = matrix.pop if drop else matrix.__getitem__
    for batch in spans(len(numbers), member.size):
        outgoing = {
            rank: {j: take((i, j)) for j in range(i + 1) if (i, j) in matrix} for rank, i in enumerate(numbers[batch])
        }
        mine = numbers[batch][member.rank : member.rank + 1]
        senders = {rank for i in mine for rank in holders[i, : i + 1].tolist()}
        received = member.exchange({rank: tiles for rank, tiles in outgoing.items() if tiles}, senders)
        for i in mine:
            panel = np.hstack([received[holders[i, j]][j] for j in range(i + 1)])
            saved[i] = panel if shelf is None else shelf.put(i, panel)
    return saved
