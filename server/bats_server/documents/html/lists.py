"""The number or bullet of each item of a list."""

import re
from string import ascii_lowercase

from bats_server.documents.html.parsing import Element

_INTEGER = re.compile(r"\s*([-+]?\d{1,9})")
_STYLE_TYPE = re.compile(r"list-style(?:-type)?\s*:\s*(lower|upper)-(alpha|latin|roman)")
_ROMAN = (
    *((1000, "m"), (900, "cm"), (500, "d"), (400, "cd"), (100, "c"), (90, "xc")),
    *((50, "l"), (40, "xl"), (10, "x"), (9, "ix"), (5, "v"), (4, "iv"), (1, "i")),
)
_LARGEST_ROMAN = 3999


class Markers:
    """Gives the items of one list their bullets or numbers, in order."""

    def __init__(self, holder: Element) -> None:
        self._is_numbered = holder.tag == "ol"
        if self._is_numbered:
            self._step = 1 if holder.get("reversed") is None else -1
            first = 1 if self._step == 1 else len(holder.findall("li"))
            self._next = integer(holder.get("start"), first)
            self._style = _style_of(holder)

    def next_marker(self, item: Element) -> str:
        if not self._is_numbered:
            return "- "
        number = integer(item.get("value"), self._next)
        self._next = number + self._step
        return f"{numeral(number, self._style)}. "


def integer(attribute: str | None, default: int) -> int:
    found = _INTEGER.match(attribute) if attribute else None
    return int(found[1]) if found else default


def numeral(number: int, style: str) -> str:
    """Write a number in a list's style, which is one of 1, a, A, i and I."""
    if style in ("a", "A") and number > 0:
        written = _letters(number)
    elif style in ("i", "I") and 0 < number <= _LARGEST_ROMAN:
        written = _roman(number)
    else:
        return str(number)
    return written.upper() if style.isupper() else written


def _style_of(holder: Element) -> str:
    if found := _STYLE_TYPE.search(holder.get("style", "")):
        one = "i" if found[2] == "roman" else "a"
        return one.upper() if found[1] == "upper" else one
    return holder.get("type", "1")


def _letters(number: int) -> str:
    higher, last = divmod(number - 1, 26)
    return (_letters(higher) if higher else "") + ascii_lowercase[last]


def _roman(number: int) -> str:
    written = ""
    for value, sign in _ROMAN:
        count, number = divmod(number, value)
        written += sign * count
    return written
