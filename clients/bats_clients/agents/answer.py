"""What came of a question."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from bats_policies.limits import BROWSE, SEARCH, USD, from_public
from bats_policies.money import to_dollars
from bats_policies.verdict import Citation


class AnswerOutcome(StrEnum):
    """What became of the question, as opposed to why the run stopped."""

    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    UNCHECKED = "unchecked"
    REFUTED = "refuted"
    NOT_FOUND = "not_found"
    NOTHING_RETRIEVED = "nothing_retrieved"
    UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Attempt:
    """An answer that the agent proposed, and what the verifier made of it."""

    answer: str
    decision: str | None
    """SUCCESS, CONTINUE or PIVOT. None when it was not verified."""
    unsupported: bool = False
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The result of `ask`, with the fields of its `--json`."""

    answer: str | None
    verified: bool
    unsupported: bool = False
    """True if the verifier passed it with no quotation, and its own words were not retrieved."""
    outcome: str = ""
    """A value of `AnswerOutcome`. It is empty in the results of an earlier release."""
    explanation: str = ""
    citations: list[Citation] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """What was looked for and not found."""
    stop_reason: str
    session: str
    sources: list[str] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)
    calls: dict[str, int]
    tokens: dict[str, int]
    usd: dict[str, float | None]
    """The known cost of tools, of tokens and in total.

    The values are None when the bill could not be read.
    """
    unpriced: int
    """How many requests have an unknown cost."""
    error: str = ""
    """Why the run was cut short. It can then be resumed."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def add_up(bills: list[dict[str, Any]]) -> dict[str, Any]:
    """Sum bills that are in the shape of `costs --json`."""
    calls, tokens = Counter({SEARCH: 0, BROWSE: 0}), Counter(dict.fromkeys(("input", "cached", "output"), 0))
    for bill in bills:
        calls.update(bill["calls"])
        tokens.update(bill["tokens"])
    usd = {
        kind: to_dollars(sum(from_public(USD, bill["usd"][kind]) for bill in bills))
        for kind in ("tools", "tokens", "total")
    }
    return {
        "calls": dict(calls),
        "tokens": dict(tokens),
        "usd": usd,
        "unpriced": sum(b["unpriced"] for b in bills),
    }


def unknown_bill() -> dict[str, Any]:
    """Return the bill to report when the real one could not be read."""
    return add_up([]) | {"usd": dict.fromkeys(("tools", "tokens", "total"))}
