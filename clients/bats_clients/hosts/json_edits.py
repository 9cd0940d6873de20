"""Changes one member of a JSON file and leaves every other character where it was."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from bats_server.documents.jsonc import STRING, without_comments

_TOKEN = re.compile(rf"{STRING}|[{{}}\[\],:]|[^\s{{}}\[\],:\"]+")


class _Member(NamedTuple):
    """A member of a JSON object, with its offsets in the text."""

    name: str
    start: int
    value_start: int
    end: int
    comma: int | None


def with_member(text: str, table: str, name: str, value: object) -> str:
    """Return valid JSON with `table.name` set, or taken out when `value` is None."""
    code = without_comments(text)
    root = code.index("{")
    outer = _find(code, root, table)
    if outer is None or code[outer.value_start] != "{":
        return text if value is None else _put(text, code, root, table, {name: value}, depth=1)
    if value is not None:
        return _put(text, code, outer.value_start, name, value, depth=2)
    members = list(_members(code, outer.value_start))
    for i, member in enumerate(members):
        if member.name == name:
            comma = members[i - 1].comma if member.comma is None and i else member.comma
            text = text if comma is None else f"{text[:comma]}\0{text[comma + 1 :]}"
            before = (
                re.sub(r"\r?\n[ \t]*\Z", "", text[: member.start])
                if text[member.end :].lstrip("\0")[:1] in "\r\n"
                else text[: member.start]
            )
            return (before + text[member.end :]).replace("\0", "")
    return text


def _put(text: str, code: str, opening: int, name: str, value: object, depth: int) -> str:
    """Set a member of the object at `opening`. A new one goes first, so no other line needs a comma."""
    newline, indented = "\r\n" if "\r\n" in text else "\n", re.search(r'^([ \t]+)"', code, re.M)
    step = indented[1] if indented else "  "
    written = json.dumps(value, indent=step).replace("\n", newline + step * depth)
    if member := _find(code, opening, name):
        return text[: member.value_start] + written + text[member.end :]
    rest = text[opening + 1 :]
    after = "," if any(_members(code, opening)) else (newline + step * (depth - 1)) * rest.startswith("}")
    return f"{text[: opening + 1]}{newline}{step * depth}{json.dumps(name)}: {written}{after}{rest}"


def _find(code: str, opening: int, name: str) -> _Member | None:
    """Return the member with this name. Of two with one name, the last counts."""
    return {member.name: member for member in _members(code, opening)}.get(name)


def _members(code: str, opening: int) -> Iterator[_Member]:
    depth, tokens = 0, list[re.Match[str]]()
    for token in _TOKEN.finditer(code, opening + 1):
        if depth == 0 and token[0] in ",}":
            if tokens:
                comma = token.start() if token[0] == "," else None
                yield _Member(
                    json.loads(tokens[0][0]), tokens[0].start(), tokens[2].start(), tokens[-1].end(), comma
                )
            if token[0] == "}":
                return
            tokens = []
        else:
            depth += (token[0] in "{[") - (token[0] in "}]")
            tokens.append(token)
