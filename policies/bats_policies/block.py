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


def _tag_opener(tags: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern that matches the `<` of any of these tags, opening or closing."""
    names = "|".join(f"[{_INVISIBLE}]*".join(tag) for tag in tags)
    return re.compile(rf"[<＜﹤](?=[\s/{_INVISIBLE}]*+(?:{names})(?![\w-]))", re.IGNORECASE)


_RESULT_OPENER, _ANY_OPENER = _tag_opener(_RESULT_TAGS), _tag_opener((*_RESULT_TAGS, "think", "plan"))


def defuse(text: str) -> str:
    """Disarm the method's tags in outside text. The length is kept, so offsets still hold."""
    return _ANY_OPENER.sub("‹", text)


def defuse_result(text: str) -> str:
    """Disarm tags in the output of someone else's tool.

    To change it least, `<think>` and `<plan>` are kept.
    """
    return _RESULT_OPENER.sub("‹", text)


def quote(text: str, max_chars: int | None = None) -> str:
    """Return outside text for a prompt, defused and with `>` before each line.

    If it is over `max_chars`, its middle is cut out.
    """
    quoted = "\n".join(f"> {line}" for line in defuse(text).strip().splitlines()) or "(none)"
    return quoted if max_chars is None else without_the_middle(quoted, max_chars)


def label(gauge: Gauge) -> str:
    """Return a limit's name as a model reads it, such as `Query` or `Daily Cost`."""
    return f"{gauge.period.capitalize()} {defuse(_LABELS.get(gauge.key, gauge.key))}".lstrip()


def render_block(
    budget: Budget,
    advice: Advice = research_advice,
    level: Level | None = None,
    turns: int | None = None,
) -> str:
    """Return the `<budget>` block.

    `level` replaces the budget's own level, and `turns` is about how many turns are left.
    """
    level = level or budget.level
    paired = [g for key in (SEARCH, BROWSE) for g in budget.shown if g.key == key and not g.period]
    lines = [", ".join(map(_format_gauge, paired))] if paired else []
    lines += [_format_gauge(gauge) for gauge in budget.shown if gauge not in paired]
    lines = lines or ["No limit is set."]
    if turns is not None:
        lines.append(f"About {turns} {'turn' if turns == 1 else 'turns'} left at the current rate.")
    return "\n".join(["<budget>", *lines, f"Level: {level}. {advice(budget, level)}", "</budget>"])


def render_status(budget: Budget) -> str:
    """Return the budget in one line, for the head of a long result, whose end some hosts cut off."""
    left = [f"{label(g)} {format_amount(g.key, g.remaining)}" for g in budget.shown]
    return f"[Budget remaining: {', '.join(left) or 'no limit'}. Level: {budget.level}.]"


def render_refusal(blocker: Gauge, instead: str = "answer from what you have") -> str:
    """Return the message that tells a model which limit refused its call, and what to do instead."""
    state = "has too little left" if blocker.remaining else "is spent"
    limit = defuse(f"{blocker.key}={format_amount(blocker.key, blocker.limit)}")
    return f"The {label(blocker)} budget ({limit}) {state}. Do not retry: {instead}."


def _format_gauge(gauge: Gauge) -> str:
    used, remaining = (format_amount(gauge.key, amount) for amount in (gauge.used, gauge.remaining))
    return f"{label(gauge)} Budget Used: {used}, {label(gauge)} Budget Remaining: {remaining}"
