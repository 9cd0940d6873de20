"""Some of a page's blocks, and how much of their text stands in any box."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from bats_server.documents.html.blocks import Block, Box


class _Counts(NamedTuple):
    """Character counts: either one for each block of the page, or running totals over a selection."""

    size: list[int]
    prose: list[int]
    substance: list[int]


class Selection:
    """A subset of a page's blocks, as sorted indexes into `blocks`.

    `size` counts all their characters. `prose` and `substance` sum the properties of `Block` with those
    names.
    """

    def __init__(self, blocks: Sequence[Block], indexes: Iterable[int], counts: _Counts) -> None:
        self.blocks = blocks
        self.indexes = sorted(indexes)
        self._counts = counts
        self._sums = _Counts(*([0, *accumulate(map(each.__getitem__, self.indexes))] for each in counts))
        self.size, self.prose, self.substance = (sums[-1] for sums in self._sums)

    @classmethod
    def of_all(cls, blocks: Sequence[Block]) -> "Selection":
        counts = _Counts(
            [len(block.text) for block in blocks],
            [block.prose for block in blocks],
            [block.substance for block in blocks],
        )
        return cls(blocks, range(len(blocks)), counts)

    def prose_in_blocks_over(self, length: int) -> int:
        return sum(prose for prose in map(self._counts.prose.__getitem__, self.indexes) if prose > length)

    def size_in(self, box: Box) -> int:
        return self._sum(self._sums.size, box)

    def prose_in(self, box: Box) -> int:
        return self._sum(self._sums.prose, box)

    def substance_in(self, box: Box) -> int:
        return self._sum(self._sums.substance, box)

    def indexes_in(self, box: Box) -> list[int]:
        return self.indexes[bisect_left(self.indexes, box.start) : bisect_left(self.indexes, box.end)]

    def only(self, indexes: Iterable[int]) -> "Selection":
        """Return a selection of exactly these blocks of the page, whether or not this one has them."""
        return Selection(self.blocks, indexes, self._counts)

    def without(self, boxes: Iterable[Box], unless: Callable[[Box], bool] = lambda _: False) -> "Selection":
        """Return the selection without the blocks in `boxes`, sparing a box for which `unless` is true.

        `boxes` must be in the page's order, so that those inside a dropped box can be skipped.
        """
        kept: list[int] = []
        start = end = 0
        for box in boxes:
            if box.start >= end and not unless(box):
                kept += self.indexes[start : bisect_left(self.indexes, box.start)]
                start, end = bisect_left(self.indexes, box.end), box.end
        return self.only(kept + self.indexes[start:]) if end else self

    def _sum(self, sums: list[int], box: Box) -> int:
        return sums[bisect_left(self.indexes, box.end)] - sums[bisect_left(self.indexes, box.start)]
