"""Reads an agent's turn: its tool calls, its answer, its revised plan."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bats_policies.loose_json import lower_keys, objects_in

_TAG = re.compile(r"<\s*(/?)\s*(tool_code|tool_call|tool_response|answer|plan|budget)\b[^<>]{0,80}>", re.I)
_THINK = re.compile(r"<(/?)think(?:ing)?>", re.I)
_NAME_KEYS, _ARGUMENT_KEYS = ("name", "tool", "tool_name"), ("arguments", "parameters", "args", "input")
_FENCE = re.compile(r"^```\w*\n|\n?```$")


@dataclass(frozen=True)
class Call:
    name: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Turn:
    text: str
    """What the model may be shown again as its own words."""
    calls: tuple[Call, ...] = ()
    answer: str = ""
    """Empty when the turn has calls: an answer given before their results is a guess at them."""
    plan: str = ""


def parse_turn(reply: str, *, cut_off: bool = False) -> Turn:
    """In a reply that was `cut_off`, a tag left open at the end holds half of something, and is ignored."""
    spoken = _without_thoughts(reply)
    tags = list(_TAG.finditer(spoken))
    if invented := next((tag for tag in tags if tag[2].lower() == "tool_response"), None):
        reply, spoken, cut_off = reply[: invented.start()], spoken[: invented.start()], False
        tags = tags[: tags.index(invented)]
    bodies: dict[str, list[str]] = {"tool_code": [], "answer": [], "plan": [], "budget": []}
    for tag, following in zip(tags, [*tags[1:], None], strict=False):
        if not tag[1] and (following or not cut_off):
            body = spoken[tag.end() : following.start() if following else None].strip()
            bodies[tag[2].lower().replace("call", "code")].append(body)
    untagged = [] if bodies["answer"] or cut_off else [spoken]
    calls = tuple(call for body in bodies["tool_code"] or untagged for call in _calls(body))
    answer = "" if calls else _FENCE.sub("", _last(bodies["answer"])).strip()
    return Turn(reply.strip(), calls, answer, _last(bodies["plan"]))


def _last(bodies: list[str]) -> str:
    return next(filter(None, reversed(bodies)), "")


def _without_thoughts(reply: str) -> str:
    """Blanked, so that positions hold. Some chat templates open the thought for the model."""
    pieces, kept_from = [], 0
    start: int | None = 0
    for tag in _THINK.finditer(reply):
        if not tag[1]:
            start = tag.start()
        elif start is not None:
            pieces += [reply[kept_from:start], " " * (tag.end() - start)]
            kept_from, start = tag.end(), None
    return "".join(pieces) + reply[kept_from:]


def _calls(body: str) -> Iterator[Call]:
    for found in objects_in(body, unclosed=True):
        call = lower_keys(found["function"]) if isinstance(found.get("function"), dict) else found
        name = next((call[key] for key in _NAME_KEYS if key in call), None)
        beside_the_name = {key: value for key, value in call.items() if key not in _NAME_KEYS}
        arguments = next((call[key] for key in _ARGUMENT_KEYS if key in call), beside_the_name)
        if isinstance(arguments, str):
            arguments = next(objects_in(arguments), None)
        if isinstance(name, str) and isinstance(arguments, dict):
            yield Call(name.strip().lower(), lower_keys(arguments))
