"""What a check of `doctor` gives."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Finding:
    check: str
    ok: bool
    detail: str
    warning: str = ""
    """What may be wrong, although it works."""


class Doubtful(NamedTuple):
    detail: str
    warning: str


Check = Callable[[], Awaitable[str | Doubtful]]
"""Gives a line, or raises a `BatsError` that holds the fix."""
