"""What came of a question."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

from bats_policies.limits import BROWSE, SEARCH, USD, from_public
from bats_policies.money import to_dollars


@dataclass(frozen=True)
class Attempt:
    answer: str
    decision: str | None
    """SUCCESS, CONTINUE or PIVOT. None when it was not verified."""
    unsupported: bool = False


@dataclass(frozen=True, kw_only=True)
class Answer:
    answer: str | None
    verified: bool
    unsupported: bool = False
    """The verifier passed it, although it is in none of the text that the run retrieved."""
    stop_reason: str
    session: str
    sources: list[str] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)
    calls: dict[str, int]
    tokens: dict[str, int]
    usd: dict[str, float | None]
    """Of what is known. The values are None when the bill could not be read."""
    unpriced: int
    """How many requests have an unknown cost."""
    error: str = ""
    """Why the run was cut short. It can then be resumed."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def add_up(bills: list[dict[str, Any]]) -> dict[str, Any]:
    """Of bills in the shape of `costs --json`."""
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
    return add_up([]) | {"usd": dict.fromkeys(("tools", "tokens", "total"))}
