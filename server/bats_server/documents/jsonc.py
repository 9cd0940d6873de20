"""JSON with comments and trailing commas, as people and hosts' config files write it."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

STRING = r'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*"'
_COMMENT = re.compile(rf"({STRING})|//[^\r\n]*|/\*.*?\*/", re.S)
_TRAILING_COMMA = re.compile(rf"({STRING})|,(?=\s*+[}}\]])")


def without_comments(text: str) -> str:
    """Replace comments by spaces, so that every position and line number stays the same."""
    return _COMMENT.sub(_blank, text)


def loads(text: str, **options: Any) -> Any:
    """Parse JSON that may have comments and trailing commas. Raise `ValueError` if it is invalid."""
    with suppress(ValueError, RecursionError):
        return json.loads(text, **options)
    try:
        return json.loads(_TRAILING_COMMA.sub(_blank, without_comments(text)), **options)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def json_lines(text: str, **options: Any) -> Iterator[tuple[int, Any]]:
    """Yield each line's number, and its value or its `ValueError`. Skip empty lines and comments."""
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if (line := line.strip(" \t\ufeff\x1a")) and not line.startswith(("//", "#")):
            try:
                yield number, loads(line, strict=False, **options)
            except ValueError as error:
                yield number, error


def _blank(match: re.Match[str]) -> str:
    return match[1] or re.sub(r"[^\r\n]", " ", match[0])
