"""JSON with comments and trailing commas, as hosts' config files have it."""

import json
import re
from typing import Any

STRING = r'"(?:[^"\\\n]|\\.)*+"'
_COMMENT = re.compile(rf"({STRING})|//[^\r\n]*|/\*.*?\*/", re.S)
_TRAILING_COMMA = re.compile(rf"({STRING})|,(?=\s*+[}}\]])")


def without_comments(text: str) -> str:
    """Blanked, so that every position and line number holds."""
    return _COMMENT.sub(_blank, text)


def loads(text: str, **options: Any) -> Any:
    """Raises `ValueError`."""
    try:
        return json.loads(_TRAILING_COMMA.sub(_blank, without_comments(text)), **options)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _blank(match: re.Match[str]) -> str:
    return match[1] or re.sub(r"[^\r\n]", " ", match[0])
