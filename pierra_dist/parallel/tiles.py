"""How a crew shares a large symmetric matrix, and the thin matrices that it is multiplied by.

The large matrix is cut into square tiles, of which only those on and below the diagonal are kept. A member's tiles lie
in few block rows and block columns, so with p members it needs about 1.4/√p of a thin matrix's rows. Those are its
*near* rows. Apart from that, each member *owns* an equal range of the rows of every thin matrix.
"""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from pierra_dist.parallel.crew import Member
from pierra_dist.support.arrays import Indices, Matrix, spans

_DIAGONAL_WORK = 0.55
"""A tile on the diagonal has no mirror image, so it takes only this share of another tile's work."""


@dataclass(frozen=True, eq=False)
class Layout:
    blocks: list[slice]
    """The ranges into which both the rows and the columns are cut."""
    holders: Indices
    """The member that holds each tile, as a symmetric matrix."""
    owned: list[slice]
    """The rows of a thin matrix that each member owns. Member 0 owns the first two at least."""

    @classmethod
    def of(cls, order: int, tile_rows: int, members: int) -> Self:
        blocks = list(spans(order, tile_rows))
        cuts = [0, *(min(max(order * rank // members, 2), order) for rank in range(1, members + 1))]
        return cls(blocks, _holders(blocks, members), [slice(*ends) for ends in pairwise(cuts)])

    @property
    def order(self) -> int:
        return int(self.blocks[-1].stop)

    def near_blocks(self, rank: int) -> list[int]:
        return list(np.flatnonzero((self.holders == rank).any(axis=1)).tolist())

    def near_rows(self, rank: int) -> Indices:
        ranges = [np.arange(self.blocks[block].start, self.blocks[block].stop) for block in self.near_blocks(rank)]
        return np.concatenate([np.zeros(0, np.intp), *ranges])


def _holders(blocks: list[slice], members: int) -> Indices:
    """Walk through the triangle in bands, column by column, and cut that walk into equal pieces of work.

    Each piece is then roughly a square. The blocks are shuffled first, so that every member still has tiles in the
    bottom right corner, where a Cholesky factorisation does most of its work.
    """
    count = len(blocks)
    if members == 1:
        return np.zeros((count, count), np.intp)
    rows, columns = np.tril_indices(count)
    band = (count - 1 - rows) // max(round(math.sqrt(len(rows) / members)), 1)
    walk = np.lexsort((rows, np.where(band % 2, -columns, columns), band))
    shuffled = np.argsort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)
    rows, columns = shuffled[rows[walk]], shuffled[columns[walk]]
    sizes = np.array([length(block) for block in blocks])
    work = sizes[rows] * sizes[columns] * np.where(rows == columns, _DIAGONAL_WORK, 1)
    holders = np.empty((count, count), np.intp)
    holders[rows, columns] = holders[columns, rows] = (work.cumsum() - work / 2) * members // work.sum()
    return holders


@dataclass(frozen=True, eq=False)
class Tile:
    place: tuple[int, int]
    """Its block row and block column."""
    rows: slice
    columns: slice
    near_rows: slice
    """Where its rows are among the member's near rows."""
    near_columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return length(self.rows), length(self.columns)

    @property
    def on_diagonal(self) -> bool:
        return self.place[0] == self.place[1]


Tiled = dict[tuple[int, int], Matrix]
"""One member's part of a symmetric matrix: an array for the place of each of its tiles."""


class Share:
    """One member's tiles, and the exchanges that move a thin matrix between its owners and those who need it."""

    def __init__(self, layout: Layout, rank: int) -> None:
        self.layout, self.own = layout, layout.owned[rank]
        blocks, near_blocks = layout.blocks, layout.near_blocks(rank)
        ends = pairwise(accumulate((length(blocks[block]) for block in near_blocks), initial=0))
        near = {block: slice(*pair) for block, pair in zip(near_blocks, ends, strict=True)}
        places = np.argwhere(np.tril(layout.holders == rank)).tolist()
        self.tiles = [Tile((i, j), blocks[i], blocks[j], near[i], near[j]) for i, j in places]
        self.near_rows = layout.near_rows(rank)
        supplied = {peer: _within(self.near_rows, rows) for peer, rows in enumerate(layout.owned)}
        self._supplied_by = {peer: part for peer, part in supplied.items() if length(part)}
        self._needed_by: dict[int, Indices | slice] = {}
        for peer in range(len(layout.owned)):
            rows = layout.near_rows(peer)
            if len(rows := rows[_within(rows, self.own)] - self.own.start):
                self._needed_by[peer] = slice(None) if len(rows) == length(self.own) else rows

    def gather(self, member: Member, *owned: Matrix) -> list[Matrix]:
        """The near rows of some thin matrices, given this member's own rows of each."""
        outgoing = {peer: [matrix[rows] for matrix in owned] for peer, rows in self._needed_by.items()}
        pieces = list(member.exchange(outgoing, self._supplied_by).values()) or [[matrix[:0] for matrix in owned]]
        return pieces[0] if len(pieces) == 1 else [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    def add_up(self, member: Member, near: Matrix) -> Matrix:
        """This member's own rows of a sum, to which each member gives a term in its near rows."""
        if member.size == 1:
            return near
        total = np.zeros((length(self.own), near.shape[1]), near.dtype)
        outgoing = {peer: near[rows] for peer, rows in self._supplied_by.items()}
        for peer, term in member.exchange(outgoing, self._needed_by).items():
            total[self._needed_by[peer]] += term
        return total

    def multiply(self, member: Member, matrix: Tiled, owned: Matrix) -> Matrix:
        """This member's own rows of matrix·thin, given its own rows of the thin matrix."""
        (near,) = self.gather(member, owned)
        product = np.zeros(near.shape, near.dtype)
        for tile in self.tiles:
            member.check()
            add_product(product, tile, matrix[tile.place], near)
        return self.add_up(member, product)


def add_product(product: Matrix, tile: Tile, entries: Matrix, near: Matrix) -> None:
    """Add what a tile and its mirror image give to a product with a thin matrix."""
    product[tile.near_rows] += entries @ near[tile.near_columns]
    if not tile.on_diagonal:
        product[tile.near_columns] += entries.T @ near[tile.near_rows]


def length(rows: slice) -> int:
    return int(rows.stop - rows.start)


def _within(ascending: Indices, rows: slice) -> slice:
    return slice(*np.searchsorted(ascending, [rows.start, rows.stop]).tolist())
