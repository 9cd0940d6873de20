"""JSON as models write it: in fences, amid prose, with trailing commas or the wrong quotes."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

Json = dict[str, Any]

_TOKEN = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*"|[{}]', re.S)
_OPENING = re.compile(r"""\{\s*(?:["'“]|\w+\s*:)""")
# Repair takes quadratic time on some text, and no real reply comes near these.
_MAX_REPAIR_CHARS = 20_000
_MAX_OBJECTS = 50


def objects_in(text: str, *, unclosed: bool = False) -> Iterator[dict[str, Any]]:
    """Yield each outermost object in a text, repaired if need be, with its keys in lower case.

    With `unclosed`, a last object that was never closed is taken too.
    """
    end = 0
    for _ in range(_MAX_OBJECTS):
        if not (opening := _OPENING.search(text, end)):
            return
        closed_at = _end_of_object(text, opening.start())
        if closed_at is None and not unclosed:
            return
        end = closed_at or len(text)
        if isinstance(value := _load(text[opening.start() : end]), dict):
            yield lower_keys(value)


def object_in(holder: Mapping[str, Any], name: str) -> Json:
    """Return the object under a key, or an empty one if anything else is there."""
    value = holder.get(name)
    return value if isinstance(value, dict) else {}


def lower_keys(value: dict[str, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): item for key, item in value.items()}


def as_text(value: object) -> str:
    """Flatten a value to text, for a field that should be text but may come as a list or an object."""
    if isinstance(value, dict):
        return "\n".join(f"{key}: {text}" for key, item in value.items() if (text := as_text(item)))
    if isinstance(value, list):
        return "; ".join(filter(None, map(as_text, value)))
    return "" if value is None else encodable(str(value).strip())


def encodable(text: str) -> str:
    """Replace lone surrogates, which JSON can spell and UTF-8 cannot carry."""
    return text.encode("utf-8", "replace").decode()


def encodable_json(value: object) -> Any:
    """Return a copy of a JSON value with `encodable` applied to every string."""
    return json.loads(encodable(json.dumps(value, ensure_ascii=False)))


def _end_of_object(text: str, start: int) -> int | None:
    depth = 0
    for token in _TOKEN.finditer(text, start):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if not depth:
            return token.end()
    return None


def _load(text: str) -> object:
    import json_repair

    with suppress(ValueError, RecursionError):
        return _sanitise(json.loads(text, strict=False))
    with suppress(ValueError, RecursionError):
        return _sanitise(json_repair.loads(text)) if len(text) <= _MAX_REPAIR_CHARS else None
    return None


def _sanitise(value: object, depth: int = 0) -> object:
    """Make every string encodable. Raises `ValueError` if the value is nested too deeply."""
    if depth > 20:
        raise ValueError("nested too deeply")
    if isinstance(value, dict):
        return {encodable(str(key)): _sanitise(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_sanitise(item, depth + 1) for item in value]
    return encodable(value) if isinstance(value, str) else value


def as_list(value: object) -> object:
    """Coerce an argument to a list. Hosts send a list, one string, or a JSON list inside a string."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        with suppress(ValueError, RecursionError):
            parsed = json.loads(value)
            if all(isinstance(item, str) for item in parsed):
                return parsed
    return [value] if isinstance(value, str | int | float) else value
