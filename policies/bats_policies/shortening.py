"""Cuts text down to size. A prompt is cut at the expense of the outside text in it."""

import re
from collections.abc import Sequence

OMISSION = " […] "
_QUOTED = re.compile(r"((?:^>.*\n?)+)", re.M)
_LEAST_OF_A_QUOTE = 200
_SMALLEST = 20
"""The mark of an omission, with a few characters of any script around it."""


def without_the_middle(text: str, room: int) -> str:
    """At most `room` characters: a third from the beginning, and the rest from the end."""
    if len(text) <= room:
        return text
    third = max(room - len(OMISSION), 3) // 3
    return text[:third] + OMISSION + text[-2 * third :]


def within_bytes(text: str, room: int) -> str:
    shown, characters = text, len(text)
    while (size := len(shown.encode())) > max(room, _SMALLEST):
        characters = min(characters * room // size, characters - 1)
        shown = without_the_middle(text, characters)
    return shown


def fair_share(sizes: Sequence[int], room: int) -> int:
    """The largest size to which the big ones can be cut, so that all fit and the small ones stay whole."""
    for place, size in enumerate(sorted(sizes)):
        share = room // (len(sizes) - place)
        if size > share:
            return max(share, 0)
        room -= size
    return max(sizes, default=0)


def shorten_quotes(prompt: str, room: int) -> str:
    """Our own words stay whole, even if that leaves it too long."""
    pieces = _QUOTED.split(prompt)
    own_words, quotes = pieces[::2], pieces[1::2]
    spare = room - len("".join(own_words).encode())
    share = max(fair_share([len(each.encode()) for each in quotes], spare), _LEAST_OF_A_QUOTE)
    pieces[1::2] = [within_bytes(each, share) for each in quotes]
    return "".join(pieces)
