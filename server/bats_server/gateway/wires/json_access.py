"""Reads JSON of any shape without raising. A request that makes no sense is the provider's to reject."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pydantic_core

from bats_policies.loose_json import Json


def objects(value: object) -> list[Json]:
    """Return the objects of a list. One that stands alone is taken for a list of one, as Gemini takes it."""
    listed = value if isinstance(value, list) else [value]
    return [each for each in listed if isinstance(each, dict)]


def kind_of(item: Json) -> str:
    return str(item.get("type") or "")


def text_of(content: object) -> str:
    """Return the text, which is the same for a string and for the block that a host may turn it into."""
    if isinstance(content, str):
        return content
    return "".join(str(part.get("text") or "") for part in objects(content))


def count_in(holder: Json, name: str) -> int | None:
    """Return a positive whole number, however it is written."""
    try:
        count = int(float(holder.get(name) or 0))
    except (TypeError, ValueError, OverflowError):
        return None
    return min(count, 10**9) if count > 0 else None


def string_bytes(holder: Json, *names: str) -> int:
    """Return the length of those fields that are strings."""
    return sum(len(text) for name in names if isinstance(text := holder.get(name), str))


def without_cache_mark(item: Json) -> Json:
    return {name: value for name, value in item.items() if name != "cache_control"}


def split_at_last(items: list[Json], matches: Callable[[Json], bool]) -> tuple[Json, list[Json]]:
    """Return the last item that matches, or an empty one, and the items after it."""
    for place in reversed(range(len(items))):
        if matches(items[place]):
            return items[place], items[place + 1 :]
    return {}, items


def place_of(item: Json, items: list[Any]) -> int:
    """Return an item's index by its identity, since an equal item may come before it."""
    return next(place for place, each in enumerate(items) if each is item)


def encode(value: object) -> bytes:
    try:
        return pydantic_core.to_json(value)
    except ValueError:  # It holds half an emoji, which goes back into the escape that it came as.
        return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode(
            "utf-8", "backslashreplace"
        )


def decode(data: bytes) -> object:
    """Parse JSON, or return None. The slower parser also takes half an emoji."""
    for parse in (pydantic_core.from_json, json.loads):
        with suppress(ValueError, RecursionError):
            return parse(data)
    return None
