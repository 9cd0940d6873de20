"""Tables whose keys are tool names or globs."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import TypeVar

T = TypeVar("T")


def by_name(table: Mapping[str, T], tool: str) -> T | None:
    """Return the tool's own entry, else that of the longest glob that matches it, else None."""
    tool = tool.lower()
    matching = [tool] if tool in table else [key for key in table if fnmatchcase(tool, key)]
    return table[max(matching, key=len)] if matching else None
