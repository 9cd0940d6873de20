"""The end of every result: what was refused and why, the block, and the same for programs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcp_types import CallToolResult, TextContent

from bats_policies.block import UNKNOWN_BLOCK, defuse, render_block, render_refusal, render_status
from bats_policies.budget import Gauge, Level
from bats_server.errors.redaction import redact
from bats_server.metering.status import budget_json
from bats_server.metering.tab import Tab

BUDGET_KEY = "bats/budget"
RESULT_KEY = "bats/result"
RESULT_CHARACTERS = 20_000
FRAME_CHARACTERS = 1_500
"""What a tool leaves free for the status line, a refusal and the block."""
LONG_RESULT = 8_000
_BUDGET_WORDS = re.compile(
    r"\A\[Budget remaining: .*|(?:^The .* budget \(.*\n\n)?<budget>[^<]*</budget>\Z| \((?:not )?charged\)",
    re.M,
)


@dataclass(frozen=True)
class Reply:
    text: str
    """May hold outside text. It is defused on the way out."""
    data: Mapping[str, Any] = field(default_factory=dict)
    is_error: bool = False
    longest: int = RESULT_CHARACTERS


def to_result(reply: Reply, tab: Tab | None) -> CallToolResult:
    """One text block and no structured content: hosts drop the budget from anything else."""
    body, ending = redact(reply.text), closing_text(tab)
    status = f"{render_status(tab.budget)}\n\n" if tab and len(body) + len(ending) + 2 > LONG_RESULT else ""
    room = reply.longest - len(status) - len(ending) - 2
    body = defuse(body if len(body) <= room else body[: room - 1] + "…")
    meta = {BUDGET_KEY: budget_meta(tab)} | ({RESULT_KEY: reply.data} if reply.data else {})
    text = f"{status}{body}\n\n{ending}" if body else ending
    return CallToolResult(content=[TextContent(text=text)], is_error=reply.is_error, _meta=meta)


def closing_text(tab: Tab | None) -> str:
    if tab is None:
        return UNKNOWN_BLOCK
    refusal = f"{defuse(_refusal(tab.blockers[0], tab))}\n\n" if tab.blockers else ""
    return refusal + render_block(tab.budget, tab.advice)


def budget_meta(tab: Tab | None) -> dict[str, Any]:
    if tab is None:
        return {"session": None, "level": Level.CRITICAL.value, "limits": {}}
    status = {"session": tab.session.name, **budget_json(tab.budget)}
    if tab.blockers:
        status["refused"] = {"key": tab.blockers[0].key, "period": tab.blockers[0].period}
    return status


def without_budget(text: str) -> str:
    """A result's text with no word of budgets or charges, for the agents that are compared without them."""
    return _BUDGET_WORDS.sub("", text).strip()


def _refusal(blocker: Gauge, tab: Tab) -> str:
    return f"{render_refusal(blocker)} {tab.remedy(blocker)} {tab.hold_advice}".rstrip()
