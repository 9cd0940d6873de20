"""What a check of `doctor` gives."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Finding:
    """The result of one check, as `doctor` prints it."""

    check: str
    ok: bool
    detail: str
    warning: str = ""
    """What may be wrong, although it works."""


class Passed(NamedTuple):
    """The line of a check that passed, with a warning that may be empty."""

    detail: str
    warning: str


Check = Callable[[], Awaitable[str | Passed]]
"""A check returns a line, or raises a `BatsError` that holds the fix."""
