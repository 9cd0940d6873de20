"""Cuts text down to size. A prompt is cut at the expense of the outside text in it."""

import re
from collections.abc import Sequence

OMISSION = " […] "
_QUOTED = re.compile(r"((?:^>.*\n?)+)", re.M)
_MIN_QUOTE_BYTES = 200
_MIN_BYTES = 20
"""Enough for the mark of an omission, with a few characters of any script around it."""


def without_the_middle(text: str, max_chars: int) -> str:
    """Cut a text to `max_chars` characters, keeping a third from the beginning and the rest from the end."""
    if len(text) <= max_chars:
        return text
    third = max(max_chars - len(OMISSION), 3) // 3
    return text[:third] + OMISSION + text[-2 * third :]


def within_bytes(text: str, max_bytes: int) -> str:
    """Cut the middle out of a text until its UTF-8 fits in `max_bytes`, or in 20 bytes if that is more."""
    shown, characters = text, len(text)
    while (size := len(shown.encode())) > max(max_bytes, _MIN_BYTES):
        characters = min(characters * max_bytes // size, characters - 1)
        shown = without_the_middle(text, characters)
    return shown


def fair_share(sizes: Sequence[int], total: int) -> int:
    """Return the largest size to which the big items can be cut so that all fit in `total`.

    Items below that size stay whole. `sizes` and `total` may be in any one unit.
    """
    for index, size in enumerate(sorted(sizes)):
        share = total // (len(sizes) - index)
        if size > share:
            return max(share, 0)
        total -= size
    return max(sizes, default=0)


def shorten_quotes(prompt: str, max_bytes: int) -> str:
    """Cut the quoted blocks of a prompt so that it fits in `max_bytes`.

    Our own words stay whole, even if that leaves it too long.
    """
    pieces = _QUOTED.split(prompt)
    own_words, quotes = pieces[::2], pieces[1::2]
    spare = max_bytes - len("".join(own_words).encode())
    share = max(fair_share([len(each.encode()) for each in quotes], spare), _MIN_QUOTE_BYTES)
    pieces[1::2] = [within_bytes(each, share) for each in quotes]
    return "".join(pieces)
