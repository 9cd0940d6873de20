"""Some of a page's blocks, and how much of their text stands in any box."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from bats_server.documents.html.blocks import Block, Box


class _Counts(NamedTuple):
    """For each block of the page, or summed over a selection's blocks up to each."""

    size: list[int]
    prose: list[int]
    substance: list[int]


class Selection:
    def __init__(self, blocks: Sequence[Block], places: Iterable[int], counts: _Counts) -> None:
        self.blocks = blocks
        self.places = sorted(places)
        self._counts = counts
        self._sums = _Counts(*([0, *accumulate(map(each.__getitem__, self.places))] for each in counts))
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
        return sum(prose for prose in map(self._counts.prose.__getitem__, self.places) if prose > length)

    def size_in(self, box: Box) -> int:
        return self._sum(self._sums.size, box)

    def prose_in(self, box: Box) -> int:
        return self._sum(self._sums.prose, box)

    def substance_in(self, box: Box) -> int:
        return self._sum(self._sums.substance, box)

    def places_in(self, box: Box) -> list[int]:
        return self.places[bisect_left(self.places, box.start) : bisect_left(self.places, box.end)]

    def only(self, places: Iterable[int]) -> "Selection":
        return Selection(self.blocks, places, self._counts)

    def without(self, boxes: Iterable[Box], unless: Callable[[Box], bool] = lambda _: False) -> "Selection":
        """`boxes` are in the page's order, so the ones inside a box that has gone need no look."""
        kept: list[int] = []
        start = end = 0
        for box in boxes:
            if box.start >= end and not unless(box):
                kept += self.places[start : bisect_left(self.places, box.start)]
                start, end = bisect_left(self.places, box.end), box.end
        return self.only(kept + self.places[start:]) if end else self

    def _sum(self, sums: list[int], box: Box) -> int:
        return sums[bisect_left(self.places, box.end)] - sums[bisect_left(self.places, box.start)]
