"""Reads an agent's turn: its tool calls, its answer, its revised plan."""

import re
from dataclasses import dataclass, replace

from bats_policies.calls import Call, as_ours, calls_in

_SECTIONS = ("tool_code", "answer", "explanation", "missing", "plan", "budget")
_TAG = re.compile(rf"<\s*(/?)\s*({'|'.join(_SECTIONS)}|tool_call|tool_response)\b[^<>|]{{0,80}}>", re.I)
_THINK = re.compile(r"<(/?)think(?:ing)?>", re.I)
_FENCE = re.compile(r"^```\w*\n|\n?```$")
_LABELLED_ANSWER = re.compile(
    r"^[#* ]{0,8}(?:final |exact )?answer\**[ ]?[:：][*\s]{0,8}(.+)|\\boxed\{((?>(?:[^{}]|\{[^{}]*+\})+))\}",
    re.I | re.M,
)


@dataclass(frozen=True)
class ParsedTurn:
    """What an agent's reply says, once it is parsed."""

    text: str
    """The reply as the model may be shown it again, without any tool response that it invented."""
    calls: tuple[Call, ...] = ()
    answer: str = ""
    """Empty when the turn has calls: an answer given before their results is a guess at them."""
    plan: str = ""
    prose: str = ""
    """The words of a turn that has neither calls nor an answer. They may be an answer, or only a remark."""
    explanation: str = ""
    missing: str = ""
    """What the agent looked for and could not find."""


def parse_turn(reply: str, *, cut_off: bool = False) -> ParsedTurn:
    """Parse a model's reply into its calls, answer and plan.

    In a reply that was `cut_off`, a tag left open at the end is incomplete, and is ignored.
    """
    spoken = _blank_thoughts(reply)
    if invented := next((tag for tag in _TAG.finditer(spoken) if tag[2].lower() == "tool_response"), None):
        reply, spoken, cut_off = reply[: invented.start()], spoken[: invented.start()], False
    bodies, untagged = _split_at_tags(spoken, cut_off)
    text, plan = reply.strip(), _last_nonempty(bodies["plan"])
    calls = [call for body in bodies["tool_code"] for call in calls_in(body)]
    answer = _strip_fence(_last_nonempty(bodies["answer"]))
    turn = ParsedTurn(
        text,
        plan=plan,
        explanation=_last_nonempty(bodies["explanation"]),
        missing=_last_nonempty(bodies["missing"]),
    )
    if calls or answer or cut_off:
        return replace(turn, calls=tuple(calls), answer="" if calls else answer)
    if calls := list(filter(as_ours, calls_in(spoken))):
        return replace(turn, calls=tuple(calls))
    prose = "" if bodies["tool_code"] else _THINK.split(untagged)[0].strip()
    labelled = _last_nonempty([line or box for line, box in _LABELLED_ANSWER.findall(prose)]).strip("* ")
    return replace(turn, answer=labelled, prose="" if labelled else prose)


def _strip_fence(answer: str) -> str:
    """Take off a fence around the whole answer. Code within a longer answer keeps its fences."""
    inner = _FENCE.sub("", answer)
    return inner.strip() if answer.startswith("```") and "```" not in inner else answer


def _split_at_tags(spoken: str, cut_off: bool) -> tuple[dict[str, list[str]], str]:
    """Return the contents of each kind of tag, and the text outside all tags."""
    tags = list(_TAG.finditer(spoken))
    bodies: dict[str, list[str]] = {name: [] for name in _SECTIONS}
    outside = [spoken[: tags[0].start()] if tags else spoken]
    for tag, following in zip(tags, [*tags[1:], None], strict=False):
        body = spoken[tag.end() : following.start() if following else None]
        if tag[1]:
            outside.append(body)
        elif following or not cut_off:
            bodies[tag[2].lower().replace("call", "code")].append(body.strip())
    return bodies, "".join(outside)


def _last_nonempty(bodies: list[str]) -> str:
    return next(filter(None, reversed(bodies)), "")


def _blank_thoughts(reply: str) -> str:
    """Replace each `<think>` section by spaces, so that offsets still hold.

    The opening tag may be missing, since some chat templates write it for the model.
    """
    pieces, kept_from = [], 0
    start: int | None = 0
    for tag in _THINK.finditer(reply):
        if not tag[1]:
            start = tag.start()
        elif start is not None:
            pieces += [reply[kept_from:start], " " * (tag.end() - start)]
            kept_from, start = tag.end(), None
    return "".join(pieces) + reply[kept_from:]
