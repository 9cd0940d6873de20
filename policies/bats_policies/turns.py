"""Reads an agent's turn: its tool calls, its answer, its revised plan."""

import re
from dataclasses import dataclass

from bats_policies.calls import Call, as_ours, calls_in

_TAG = re.compile(r"<\s*(/?)\s*(tool_code|tool_call|tool_response|answer|plan|budget)\b[^<>|]{0,80}>", re.I)
_THINK = re.compile(r"<(/?)think(?:ing)?>", re.I)
_FENCE = re.compile(r"^```\w*\n|\n?```$")
_LABELLED_ANSWER = re.compile(
    r"^[#* ]{0,8}(?:final |exact )?answer\**[ ]?[:：][*\s]{0,8}(.+)|\\boxed\{((?:[^{}]|\{[^{}]*+\})++)\}",
    re.I | re.M,
)


@dataclass(frozen=True)
class Turn:
    text: str
    """What the model may be shown again as its own words."""
    calls: tuple[Call, ...] = ()
    answer: str = ""
    """Empty when the turn has calls: an answer given before their results is a guess at them."""
    plan: str = ""
    prose: str = ""
    """The words of a turn that has neither. They may be an answer, or only a remark."""


def parse_turn(reply: str, *, cut_off: bool = False) -> Turn:
    """In a reply that was `cut_off`, a tag left open at the end holds half of something, and is ignored."""
    spoken = _without_thoughts(reply)
    if invented := next((tag for tag in _TAG.finditer(spoken) if tag[2].lower() == "tool_response"), None):
        reply, spoken, cut_off = reply[: invented.start()], spoken[: invented.start()], False
    bodies, untagged = _split_at_tags(spoken, cut_off)
    text, plan = reply.strip(), _last(bodies["plan"])
    calls = [call for body in bodies["tool_code"] for call in calls_in(body)]
    answer = _FENCE.sub("", _last(bodies["answer"])).strip()
    if calls or answer or cut_off:
        return Turn(text, tuple(calls), "" if calls else answer, plan)
    if calls := list(filter(as_ours, calls_in(spoken))):
        return Turn(text, tuple(calls), plan=plan)
    prose = "" if bodies["tool_code"] else _THINK.split(untagged)[0].strip()
    labelled = _last([line or box for line, box in _LABELLED_ANSWER.findall(prose)]).strip("* ")
    return Turn(text, answer=labelled, plan=plan, prose="" if labelled else prose)


def _split_at_tags(spoken: str, cut_off: bool) -> tuple[dict[str, list[str]], str]:
    """What each kind of tag holds, and the text outside them."""
    tags = list(_TAG.finditer(spoken))
    bodies: dict[str, list[str]] = {"tool_code": [], "answer": [], "plan": [], "budget": []}
    outside = [spoken[: tags[0].start()] if tags else spoken]
    for tag, following in zip(tags, [*tags[1:], None], strict=False):
        body = spoken[tag.end() : following.start() if following else None]
        if tag[1]:
            outside.append(body)
        elif following or not cut_off:
            bodies[tag[2].lower().replace("call", "code")].append(body.strip())
    return bodies, "".join(outside)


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
