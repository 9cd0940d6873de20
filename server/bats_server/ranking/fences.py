"""Where the fenced code of a Markdown text is, so that a part of the text can open and close it properly."""

import re
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

_FENCE_LINE = re.compile(r"^([ >]{0,12}(?:`{3,}|~{3,}))([^`\n]*)$", re.M)
_MAX_LANGUAGE_CHARS = 20


class Fence(NamedTuple):
    """A block of fenced code, with the lines that open and close it."""

    start: int
    end: int
    """Where its closing line ends."""
    opening: str
    closing: str


def fence_at(text: str, offset: int) -> Fence | None:
    """Return the block of code that a cut at this offset would leave open."""
    fences = _fences(text)
    index = bisect_left(fences, offset, key=lambda fence: fence.start) - 1
    return fences[index] if index >= 0 and offset < fences[index].end else None


@lru_cache(maxsize=4)
def _fences(text: str) -> list[Fence]:
    fences: list[Fence] = []
    opened: re.Match[str] | None = None
    for line in _FENCE_LINE.finditer(text) if "```" in text or "~~~" in text else ():
        if opened is None:
            opened = line
        elif line[1].lstrip(" >").startswith(opened[1].lstrip(" >")) and not line[2].strip():
            fences.append(_fence(opened, line.end()))
            opened = None
    return fences + ([_fence(opened, len(text))] if opened else [])


def _fence(opened: re.Match[str], end: int) -> Fence:
    return Fence(opened.start(), end, opened[1] + opened[2][:_MAX_LANGUAGE_CHARS], opened[1])
