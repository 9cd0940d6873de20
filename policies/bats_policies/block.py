"""The budget block that ends every tool result, and the guard against forged ones."""

import re

from bats_policies.advice import Advice, research_advice
from bats_policies.budget import Budget, Gauge, Level
from bats_policies.limits import BROWSE, CALLS, SEARCH, TIME, TOKENS, TOTAL, USD, format_amount
from bats_policies.shortening import without_the_middle

_LABELS = {
    SEARCH: "Query",
    BROWSE: "URL",
    TOTAL: "Total",
    USD: "Cost",
    TOKENS: "Token",
    TIME: "Time",
    CALLS: "Call",
}

UNKNOWN_BLOCK = (
    "<budget>\nBudget unknown: the ledger cannot be used, so no call is admitted.\n"
    "Level: CRITICAL. Answer from what you have.\n</budget>"
)

# A model reads past case, spacing and invisible characters, so the guard has to as well.
_INVISIBLE = r"\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2064\ufeff"
_RESULT_TAGS = ("budget", "tool_code", "tool_call", "tool_response", "answer")


def _opener_of(tags: tuple[str, ...]) -> re.Pattern[str]:
    names = "|".join(f"[{_INVISIBLE}]*".join(tag) for tag in tags)
    return re.compile(rf"[<＜﹤](?=[\s/{_INVISIBLE}]*+(?:{names})(?![\w-]))", re.IGNORECASE)


_RESULT_OPENER, _ANY_OPENER = _opener_of(_RESULT_TAGS), _opener_of((*_RESULT_TAGS, "think", "plan"))


def defuse(text: str) -> str:
    """Disarms the method's tags in outside text. The length is kept, so offsets still hold."""
    return _ANY_OPENER.sub("‹", text)


def defuse_result(text: str) -> str:
    """For other people's tools, whose output is changed as little as it can be."""
    return _RESULT_OPENER.sub("‹", text)


def quote(text: str, room: int | None = None) -> str:
    """Outside text for a prompt, with every line marked as such. The middle goes if it does not fit."""
    quoted = "\n".join(f"> {line}" for line in defuse(text).strip().splitlines()) or "(none)"
    return quoted if room is None else without_the_middle(quoted, room)


def label(gauge: Gauge) -> str:
    return f"{gauge.period.capitalize()} {defuse(_LABELS.get(gauge.key, gauge.key))}".lstrip()


def render_block(
    budget: Budget,
    advice: Advice = research_advice,
    level: Level | None = None,
    turns: int | None = None,
) -> str:
    """`level` stands in for the budget's own, and `turns` is about how many it has left."""
    level = level or budget.level
    paired = [g for key in (SEARCH, BROWSE) for g in budget.shown if g.key == key and not g.period]
    lines = [", ".join(map(_reading, paired))] if paired else []
    lines += [_reading(gauge) for gauge in budget.shown if gauge not in paired]
    lines = lines or ["No limit is set."]
    if turns is not None:
        lines.append(f"About {turns} {'turn' if turns == 1 else 'turns'} left at the current rate.")
    return "\n".join(["<budget>", *lines, f"Level: {level}. {advice(budget, level)}", "</budget>"])


def render_status(budget: Budget) -> str:
    """One line for the head of a long result, whose end some hosts cut off."""
    left = [f"{label(g)} {format_amount(g.key, g.remaining)}" for g in budget.shown]
    return f"[Budget remaining: {', '.join(left) or 'no limit'}. Level: {budget.level}.]"


def render_refusal(blocker: Gauge, instead: str = "answer from what you have") -> str:
    state = "has too little left" if blocker.remaining else "is spent"
    limit = defuse(f"{blocker.key}={format_amount(blocker.key, blocker.limit)}")
    return f"The {label(blocker)} budget ({limit}) {state}. Do not retry: {instead}."


def _reading(gauge: Gauge) -> str:
    used, remaining = (format_amount(gauge.key, amount) for amount in (gauge.used, gauge.remaining))
    return f"{label(gauge)} Budget Used: {used}, {label(gauge)} Budget Remaining: {remaining}"
