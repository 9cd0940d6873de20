"""The bill: sums over the log."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bats_policies.limits import BROWSE, SEARCH
from bats_policies.money import to_dollars
from bats_server.ledger.entries import IS_PROVISIONAL
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.marks import LIMIT
from bats_server.ledger.runs import PROJECT_OF_AN_ENTRY

GROUPINGS = {"session": "name", **{name: name for name in ("account", "tool", "model", "day", "project")}}
_SUMS = ("input", "cached", "output", "tool_cost", "token_cost", "held", "unpriced", "refused")
# The inner sum streams through an index, so only its far fewer rows have to be sorted.
_QUERY = """SELECT {by}, tool, sum(n), sum(i), sum(c), sum(o), sum(CASE WHEN model = '' THEN usd END),
    sum(CASE WHEN model <> '' THEN usd END), sum(held), sum(unpriced), sum(refused)
FROM (
    SELECT session_id, tool, model, day{project}, sum(units) AS n, sum(input_tokens) AS i,
        sum(cached_tokens) AS c, sum(output_tokens) AS o, sum(cost) AS usd, sum(held_usd) AS held,
        count(*) FILTER (WHERE cost IS NULL) AS unpriced, count(*) FILTER (WHERE state = 'refused') AS refused
    FROM entries WHERE {filters} GROUP BY session_id, tool, model, day{by_project}
) AS parts JOIN sessions ON id = session_id GROUP BY 1, 2 ORDER BY 1, 2"""


@dataclass
class Totals:
    """The calls, tokens and money of one row of a bill, or of the whole bill."""

    calls: dict[str, int] = field(default_factory=lambda: {SEARCH: 0, BROWSE: 0})
    sums: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_SUMS, 0))

    def add(self, calls: Iterable[tuple[str, int]], sums: Iterable[int | None]) -> None:
        for tool, units in calls:
            if units:
                self.calls[tool] = self.calls.get(tool, 0) + int(units)
        for name, amount in zip(_SUMS, sums, strict=True):
            if amount:
                self.sums[name] += int(amount)

    @classmethod
    def of(cls, parts: Iterable["Totals"]) -> "Totals":
        whole = cls()
        for part in parts:
            whole.add(part.calls.items(), part.sums.values())
        return whole

    @property
    def cost(self) -> int:
        """Return the known cost. What is only held is left out."""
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
    """The totals of a set of entries, and their rows, grouped `by` one of `GROUPINGS`."""

    by: str
    total: Totals
    rows: dict[str, Totals]
    provisional: dict[str, int] = field(default_factory=dict)
    """The part of the cost whose price is provisional, by model."""

    def to_json(self) -> dict[str, Any]:
        rows = [{self.by: key, **totals.to_json()} for key, totals in self.rows.items()]
        provisional = {model: to_dollars(cost) for model, cost in self.provisional.items()}
        return {
            **self.total.to_json(),
            **({"provisional_usd": provisional} if provisional else {}),
            "rows": rows,
        }


def bill(
    ledger: Ledger,
    by: str = "tool",
    *,
    since: int = 0,
    session_id: int | None = None,
    session_name: str | None = None,
    account: str | None = None,
) -> Bill:
    filters = {
        "at >= ?": since,
        "session_id = ?": session_id,
        "session_id IN (SELECT id FROM sessions WHERE name = ?)": session_name,
        "session_id IN (SELECT id FROM sessions WHERE account = ?)": account,
    }
    filters = {clause: value for clause, value in filters.items() if value is not None}
    with ledger.database.reading() as db:
        where, values = " AND ".join(filters), list(filters.values())
        project, by_project = (f", {PROJECT_OF_AN_ENTRY} AS project", ", 5") if by == "project" else ("", "")
        query = _QUERY.format(by=GROUPINGS[by], filters=where, project=project, by_project=by_project)
        found = db.execute(query, values)
        estimated = db.execute(
            f"SELECT model, sum(cost) FROM entries WHERE {IS_PROVISIONAL} AND {where} GROUP BY model", values
        )
    rows: dict[str, Totals] = defaultdict(Totals)
    for key, tool, units, *sums in found:
        rows[key].add([(tool, units)], sums)
    return Bill(
        by, Totals.of(rows.values()), dict(rows), {model: int(cost or 0) for model, cost in estimated}
    )


def refusals(ledger: Ledger, since: int, account: str | None) -> list[tuple[object, ...]]:
    """Return the account, the tool, the reason and the count of each kind of refusal, the commonest first."""
    with ledger.database.reading() as db:
        rows = db.execute(
            """SELECT account, tool, note, detail, count(*)
            FROM entries JOIN sessions ON sessions.id = session_id
            WHERE state = 'refused' AND at >= ? AND account = coalesce(?, account) GROUP BY 1, 2, 3, 4""",
            (since, account),
        )
    counts: Counter[tuple[str, ...]] = Counter()
    for name, tool, note, detail, count in rows:
        limit = json.loads(detail or "{}").get(LIMIT)
        counts[name, tool, f"the {limit} limit had too little left" if limit else note or "not recorded"] += (
            count
        )
    return [(*kind, count) for kind, count in counts.most_common()]
