"""Reading order. Most PDFs draw one column and then the next, and those are left as they are."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from statistics import median
from typing import NamedTuple

JOINED_HYPHEN = "\ufffe"
"""What PDFium puts for the hyphen of a word that is broken at a line's end."""
_FEWEST_LINES = 3
_SHORTEST_PROSE_LINE = 20
_FULL_LINE = 0.7
"""The share of its column's width that a full line takes."""
_MARGIN = 2


class Stretch(NamedTuple):
    """Words on one line with no wide gap between them."""

    text: str
    left: float
    right: float
    bottom: float
    height: float
    line: int = 0
    """Which line it was drawn in."""


def in_reading_order(drawn: Sequence[Stretch]) -> str:
    lines = (
        " ".join(stretch.text for stretch in line)
        for part in _parts(drawn)
        for _, line in groupby(part, key=lambda stretch: stretch.line)
    )
    return "\n".join(lines).replace(f"{JOINED_HYPHEN}\n", "").replace(JOINED_HYPHEN, "")


def _parts(drawn: Sequence[Stretch]) -> list[Sequence[Stretch]]:
    """Split a page into parts in reading order.

    Only columns of prose that were drawn line by line across the page are taken apart. Nothing else moves.
    """
    gutter = _gutter(drawn)
    if gutter is None:
        return [drawn]
    parts: list[Sequence[Stretch]] = []
    untouched: list[Stretch] = []
    for band in _bands(drawn, gutter):
        left = [stretch for stretch in band if stretch.left < gutter]
        right = [stretch for stretch in band if stretch.left >= gutter]
        further = _parts(right) if _is_prose(left) else []
        if any(map(_is_prose, further)):
            parts += [untouched, left, *further]
            untouched = []
        else:
            untouched += band
    return [*parts, untouched]


def _gutter(drawn: Sequence[Stretch]) -> float | None:
    """Return the leftmost x position that the text of many lines jumps over, or None if there is none."""
    jumps = [
        (before.right, after.left)
        for before, after in pairwise(drawn)
        if _is_level(before, after) and len(before.text) >= _SHORTEST_PROSE_LINE
    ]
    places = sorted({round(end) - _MARGIN for _, end in jumps})
    counts = {place: sum(start < place < end for start, end in jumps) for place in places}
    enough = max(_FEWEST_LINES, max(counts.values(), default=0) * 0.7)
    return next((place for place, count in counts.items() if count >= enough), None)


def _bands(drawn: Sequence[Stretch], gutter: float) -> Iterator[list[Stretch]]:
    """Split a page into horizontal bands.

    A band ends at a title or a caption across the gutter, and where the drawing goes back up the page.
    """
    band = [drawn[0]]
    for before, after in pairwise(drawn):
        goes_back_up = after.bottom > before.bottom + 2 * before.height
        if goes_back_up or any(stretch.left < gutter < stretch.right for stretch in (before, after)):
            yield band
            band = []
        band.append(after)
    yield band


def _is_prose(column: Sequence[Stretch]) -> bool:
    """Tell whether a column's lines fill its width and run on into the next. A table's cells do neither."""
    if len(column) < _FEWEST_LINES:
        return False
    width = max(stretch.right for stretch in column) - min(stretch.left for stretch in column)
    full = [stretch.text for stretch in column if stretch.right - stretch.left > _FULL_LINE * width]
    if len(full) <= len(column) / 2 or median(map(len, full)) < _SHORTEST_PROSE_LINE:
        return False
    running_on = sum(text[:1].isalpha() and not text[:1].isupper() for text in full)
    return running_on >= len(full) / 3


def _is_level(one: Stretch, other: Stretch) -> bool:
    return abs(one.bottom - other.bottom) < 0.9 * max(one.height, other.height)
