"""The bill: sums over the log."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from bats_policies.limits import BROWSE, SEARCH
from bats_policies.money import to_dollars
from bats_server.ledger.ledger import Ledger

GROUPINGS = {
    "session": "(SELECT name FROM sessions WHERE id = session_id)",
    "account": "(SELECT account FROM sessions WHERE id = session_id)",
    "tool": "tool",
    "model": "model",
    "day": "day",
}
_SUMS = {
    "input": "input_tokens",
    "cached": "cached_tokens",
    "output": "output_tokens",
    "tool_cost": "CASE WHEN model = '' THEN cost END",
    "token_cost": "CASE WHEN model <> '' THEN cost END",
    "held": "held_usd",
    "unpriced": "CASE WHEN cost IS NULL THEN 1 END",
    "refused": "CASE WHEN state = 'refused' THEN 1 END",
}


@dataclass
class Totals:
    calls: Counter[str] = field(default_factory=lambda: Counter({SEARCH: 0, BROWSE: 0}))
    sums: Counter[str] = field(default_factory=Counter)
    """By the names in `_SUMS`."""

    @property
    def cost(self) -> int:
        """Of what is known."""
        return self.sums["tool_cost"] + self.sums["token_cost"]

    def to_json(self) -> dict[str, Any]:
        sums = self.sums
        usd = {"tools": sums["tool_cost"], "tokens": sums["token_cost"], "total": self.cost}
        return {
            "calls": dict(self.calls),
            "tokens": {kind: sums[kind] for kind in ("input", "cached", "output")},
            "usd": {kind: to_dollars(nanos) for kind, nanos in usd.items()},
            "unpriced": sums["unpriced"],
            "held_usd": to_dollars(sums["held"]),
            "refused": sums["refused"],
        }


@dataclass(frozen=True)
class Bill:
    by: str
    total: Totals
    rows: dict[str, Totals]

    def to_json(self) -> dict[str, Any]:
        rows = [{self.by: key, **totals.to_json()} for key, totals in self.rows.items()]
        return {**self.total.to_json(), "rows": rows}


def bill(
    ledger: Ledger,
    by: str = "tool",
    *,
    since: int = 0,
    session_id: int | None = None,
    account: str | None = None,
) -> Bill:
    filters = {
        "at >= ?": since,
        "session_id = ?": session_id,
        "session_id IN (SELECT id FROM sessions WHERE account = ?)": account,
    }
    filters = {clause: value for clause, value in filters.items() if value is not None}
    with ledger.database.reading() as db:
        found = db.execute(
            f"""SELECT {GROUPINGS[by]}, tool, sum(units), {", ".join(f"sum({s})" for s in _SUMS.values())}
            FROM entries WHERE {" AND ".join(filters)} GROUP BY 1, 2 ORDER BY 1, 2""",
            list(filters.values()),
        )
    total = Totals()
    rows: dict[str, Totals] = defaultdict(Totals)
    for key, tool, units, *sums in found:
        for totals in (total, rows[key]):
            totals.calls.update({tool: int(units)} if units else {})
            totals.sums.update({name: int(amount or 0) for name, amount in zip(_SUMS, sums, strict=True)})
    return Bill(by, total, dict(rows))
