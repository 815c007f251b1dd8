"""The cells of a sheet, kept in about as many bytes as its file has."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from pypsa_zonal.errors import InputError

Row = tuple[int, list[Any]]
"""The number that a spreadsheet shows, and the cells."""

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 12_000_000, 100_000, 125_000_000
_BLOCK_CELLS, _BLOCK_ROWS = 1_000_000, 50_000
_JOINT = "\0"  # which no text file holds


class _Block:
    """Some rows, by column. A Python string for each cell would take ten times the memory."""

    def __init__(self, rows: list[list[Any]], is_text: bool) -> None:
        columns = zip_longest(*rows, fillvalue="")
        self._length, self._lists = len(rows), [] if is_text else list(map(list, columns))
        texts = list(map(_JOINT.join, columns))
        self._text, self._ends = "".join(texts), np.cumsum([0, *map(len, texts)])

    def column(self, at: int) -> list[Any]:
        if at < len(self._lists):
            return self._lists[at]
        if at + 1 < len(self._ends):
            return self._text[self._ends[at] : self._ends[at + 1]].split(_JOINT)
        return [""] * self._length


@dataclass(frozen=True, eq=False)
class Rows:
    """Some of a sheet's rows, in their order. A slice of them copies no cells."""

    _blocks: list[_Block]
    _starts: np.ndarray
    _positions: np.ndarray
    numbers: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[Row], where: str, is_text: bool, most: int = MOST_CELLS) -> "Rows":
        """Gather rows, and stop as soon as they pass a limit, such as the `most` cells."""
        blocks, starts, shapes = [], [0], [np.empty((2, 0), np.int32)]
        for numbers, cells, width in _batches(rows):
            starts.append(starts[-1] + len(cells))
            require_within(starts[-1], MOST_ROWS, "rows", where)
            require_within(starts[-1] * width, most, "cells, with the empty ones", where)
            blocks.append(_Block(cells, is_text))
            shapes.append(np.array([numbers, list(map(len, cells))], np.int32))
        positions = np.arange(starts[-1], dtype=np.int32)
        return cls(blocks, np.array(starts), positions, *np.hstack(shapes))

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, which: slice | np.ndarray) -> "Rows":
        own = {name: getattr(self, name)[which] for name in ("_positions", "numbers", "widths")}
        return replace(self, **own)

    def __iter__(self) -> Iterator[Row]:
        for part, block, local in self._parts():
            widths = self.widths[part].tolist()
            columns = [_picked(block.column(at), local) for at in range(max(widths))]
            for number, width, cells in zip(
                self.numbers[part].tolist(), widths, zip(*columns, strict=True), strict=True
            ):
                yield number, list(cells[:width])

    def cells(self, at: int) -> list[Any]:
        """Return one row."""
        return next(iter(self[at : at + 1 or None]))[1]

    def head(self, count: int) -> list[list[Any]]:
        """Return the first rows."""
        return [cells for _, cells in self[:count]]

    def numbered(self) -> "Rows":
        """Return the rows without their cells, which is all that a message needs of them."""
        return replace(self, _blocks=[])

    def column(self, at: int) -> Iterator[list[Any]]:
        """Yield a column, piece by piece."""
        return (_picked(block.column(at), local) for _, block, local in self._parts())

    def _parts(self) -> Iterator[tuple[slice, _Block, np.ndarray]]:
        edges = np.searchsorted(self._positions, self._starts.astype(np.int32))
        for at in np.flatnonzero(np.diff(edges)).tolist():
            part = slice(edges[at], edges[at + 1])
            yield part, self._blocks[at], self._positions[part] - self._starts[at]


def require_within(count: int, most: int, things: str, where: str) -> None:
    """Refuse a table that has too many of something."""
    if count > most:
        raise InputError(
            f"{where}: It has over {most:,} {things}, which is the limit. Split it, or leave out "
            "what is not needed."
        )


def _picked(cells: list[Any], local: np.ndarray) -> list[Any]:
    first, last = int(local[0]), int(local[-1])
    if last - first + 1 == len(local):
        return cells[first : last + 1]
    return [cells[at] for at in local.tolist()]


def _batches(rows: Iterable[Row]) -> Iterator[tuple[list[int], list[list[Any]], int]]:
    """Yield the numbers and the cells of a block's rows, and the widest row so far."""
    numbers: list[int] = []
    batch: list[list[Any]] = []
    width = 0
    for number, cells in rows:
        if len(batch) * max(width, len(cells)) >= _BLOCK_CELLS or len(batch) >= _BLOCK_ROWS:
            yield numbers, batch, width
            numbers, batch = [], []
        width = max(width, len(cells))
        numbers.append(number)
        batch.append(cells)
    if batch:
        yield numbers, batch, width
