"""The end of every result: what was refused and why, the block, and the same for programs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcp_types import CallToolResult, TextContent

from bats_policies.advice import can_research
from bats_policies.block import UNKNOWN_BLOCK, defuse, render_block, render_refusal, render_status
from bats_policies.budget import Gauge, Level
from bats_policies.limits import BROWSE, SEARCH
from bats_server.errors.redaction import redact
from bats_server.ledger.sessions import IDLE_MILLISECONDS, Origin
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.status import budget_json

BUDGET_KEY = "bats/budget"
RESULT_KEY = "bats/result"
RESULT_CHARACTERS = 20_000
FRAME_CHARACTERS = 1_500
"""What a tool leaves free for the status line, a refusal and the block."""
LONG_RESULT_CHARACTERS = 8_000
_BUDGET_WORDS = re.compile(
    r"\A\[Budget remaining: .*|(?:^The .* budget \(.*\n\n)?<budget>[^<]*</budget>\Z| \((?:not )?charged\)",
    re.M,
)


@dataclass(frozen=True)
class Reply:
    """What a tool has to say, before the budget is added. `data` is for programs."""

    text: str
    """The text for the model. It may come from outside, and is defused on the way out."""
    data: Mapping[str, Any] = field(default_factory=dict)
    is_error: bool = False
    max_chars: int = RESULT_CHARACTERS
    """The most characters of the whole result, with the block."""


def to_result(reply: Reply, session: LedgerSession | None) -> CallToolResult:
    """Build a tool's result, cut to size and ending with the block.

    It has one text block and no structured content, because hosts drop the budget from anything else.
    """
    body, ending = redact(reply.text), closing_text(session)
    status = (
        f"{render_status(session.budget)}\n\n"
        if session and len(body) + len(ending) + 2 > LONG_RESULT_CHARACTERS
        else ""
    )
    max_body_chars = reply.max_chars - len(status) - len(ending) - 2
    body = defuse(body if len(body) <= max_body_chars else body[: max_body_chars - 1] + "…")
    meta = {BUDGET_KEY: budget_meta(session)} | ({RESULT_KEY: reply.data} if reply.data else {})
    text = f"{status}{body}\n\n{ending}" if body else ending
    return CallToolResult(content=[TextContent(text=text)], is_error=reply.is_error, _meta=meta)


def closing_text(session: LedgerSession | None) -> str:
    """Return the end of a result: the refusal, if there was one, and the budget block."""
    if session is None:
        return UNKNOWN_BLOCK
    refusal = f"{defuse(_refusal(session.blockers[0], session))}\n\n" if session.blockers else ""
    return refusal + render_block(session.budget, session.advice)


def budget_meta(session: LedgerSession | None) -> dict[str, Any]:
    if session is None:
        return {"session": None, "level": Level.CRITICAL.value, "limits": {}}
    status = {"session": session.stored.name, **budget_json(session.budget)}
    if session.blockers:
        status["refused"] = {"key": session.blockers[0].key, "period": session.blockers[0].period}
    return status


def without_budget(text: str) -> str:
    """Remove every word of budgets and charges from a result, for agents that are compared without them."""
    return _BUDGET_WORDS.sub("", text).strip()


def _refusal(blocker: Gauge, session: LedgerSession) -> str:
    other_tool_works = (
        session.offers_research and blocker.key in (SEARCH, BROWSE) and can_research(session.budget)
    )
    sentences = (
        render_refusal(blocker, "use the other tool") if other_tool_works else render_refusal(blocker),
        "Tell the person that this limit was reached, and how to get more.",
        session.remedy(blocker),
        "" if blocker.period else _fresh_budget(session),
        session.hold_advice,
    )
    return " ".join(filter(None, sentences))


def _fresh_budget(session: LedgerSession) -> str:
    """Say how a new session begins. One that a program or a setting names never ends by itself."""
    if session.stored.origin is Origin.NAMED:
        return ""
    after_a_pause = f"after {IDLE_MILLISECONDS // 60_000} minutes with no call"
    by_origin = {Origin.RUNNING: after_a_pause, Origin.CONVERSATION: "with a new conversation"}
    ways = [by_origin.get(session.stored.origin), "with the `research` prompt" * session.offers_research]
    return f"A fresh budget comes {', or '.join(filter(None, ways))}." if any(ways) else ""
