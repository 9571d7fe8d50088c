"""Carry a dual point over to a smaller region, after screening or branching."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.model.arrays import Indices, Matrix, Rows, Vector
from pierra_dist.sdp.blocks import Executor, Handle, Inline
from pierra_dist.sdp.lift import outer_border


@dataclass(frozen=True, eq=False)
class WarmStart:
    items: Indices
    scales: Vector
    risk_scale: float
    border: Matrix
    panels: list[Rows]
    """N's row blocks up to the diagonal. None at all where N is 0 off its border."""

    def border_for(self, items: Indices, scales: Vector) -> Matrix:
        places = self._places(items)
        return np.asarray(self.border[:, places] * outer_border((self.scales[places] / scales)[:, None]))

    def blocks_for(
        self, items: Indices, scales: Vector, rows: list[slice], executor: Executor, load: Callable[[Rows, int], Handle]
    ) -> list[Handle]:
        """N over fewer items and under other scales, in row blocks. Each old panel is read once, and cut up there."""
        places, pieces = self._places(items), []
        for j, kept in enumerate(self.panels):
            panel = load(kept, j)
            pieces.append([executor.task("restart", _pieces, panel, places, part, block=j) for part in rows])
        ratios = self.scales[places] / scales
        return [
            executor.task("restart", _assemble, [cut[i] for cut in pieces], ratios, part, block=i)
            for i, part in enumerate(rows)
        ]

    def in_memory(self, items: Indices) -> Self:
        """The same start for a small region, with nothing left in a store."""
        scales, whole = self.scales[self._places(items)], [slice(0, len(items) + 2)]
        panels = self.blocks_for(items, scales, whole, Inline(), lambda kept, _: kept[:]) if self.panels else []
        return replace(self, items=items, scales=scales, border=self.border_for(items, scales), panels=panels)

    def _places(self, items: Indices) -> Indices:
        return np.concatenate([[0, 1], np.searchsorted(self.items, items) + 2])


def _pieces(panel: Matrix, places: Indices, rows: slice) -> tuple[int, Matrix, Matrix]:
    """What a panel gives to the new block `rows`: some of its rows, and some of its columns left of its own tile."""
    stop = panel.shape[1]
    start = stop - len(panel)
    first, last = np.searchsorted(places, [start, stop])
    across = panel[places[max(first, rows.start) : min(last, rows.stop)] - start].take(places[:last], axis=1)
    down = panel[places[first:last] - start].take(places[rows.start : min(first, rows.stop)], axis=1)
    return int(first), across, down


def _assemble(pieces: list[tuple[int, Matrix, Matrix]], ratios: Vector, rows: slice) -> Matrix:
    block = np.empty((rows.stop - rows.start, len(ratios)), dtype=pieces[0][1].dtype)
    for first, across, down in pieces:
        top = max(first - rows.start, 0)
        block[top : top + len(across), : across.shape[1]] = across
        block[: down.shape[1], first : first + len(down)] = down.T
    ratios = ratios.astype(block.dtype)
    block *= ratios
    block *= ratios[rows, None]
    return block
