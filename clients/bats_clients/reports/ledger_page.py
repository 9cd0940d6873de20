"""The report on a ledger."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from bats_clients.evaluation.sealing import SEALED_PREFIX
from bats_clients.reports import charts
from bats_clients.reports.eval_tables import Table
from bats_clients.reports.pages import HIDDEN, render_page
from bats_clients.reports.standing import SessionView, Standing
from bats_clients.reports.terminal import (
    PERIOD_NAMES,
    describe_cost,
    describe_entry,
    describe_totals,
    timestamp,
)
from bats_policies.budget import Budget, amount_under
from bats_policies.describing import describe_gauge, describe_use
from bats_policies.limits import BROWSE, SEARCH, TIME
from bats_policies.money import brief_usd
from bats_policies.verdict import UNSUPPORTED, verdict_from_json
from bats_server.errors import clip
from bats_server.ledger import admin
from bats_server.ledger.breakdown import Cause, breakdown, cost_by_turn, dearest
from bats_server.ledger.costs import Bill, Totals, bill, refusals
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import Record, RecordKind
from bats_server.ledger.sessions import Origin, Session
from bats_server.ledger.turns import TurnRecord
from bats_server.settings.account import LOCAL_ACCOUNT

_MAX_BARS, _MAX_DAYS, _MAX_ENTRIES = 10, 31, 500
_GROUPINGS = ("day", "project", "account", "tool", "model")
_CAUSES = {
    Cause.PROMPT: "standing prompt",
    Cause.TOOL_RESULT: "tool results",
    Cause.OUTPUT: "output",
    Cause.CACHE_MISS: "lost caches",
    Cause.SUBAGENT: "sub-agents",
    Cause.OTHER: "the rest",
}
_MAX_PARTS = 7
_TOKEN_KINDS = ("input", "cached", "output")


def ledger_page(
    ledger: Ledger,
    flags: Mapping[str, object],
    since: int,
    account: str | None,
    most_sessions: int,
    show_encrypted: bool,
) -> str:
    bills = {by: bill(ledger, by, since=since, account=account) for by in _GROUPINGS}
    recent = (
        each
        for each in admin.recent_sessions(ledger, most_sessions, account)
        if each[0].last_seen_at >= since
    )
    standing = Standing.of(ledger, flags, account)
    return render_page(
        "ledger.html",
        scope=f"{account or 'All accounts'}, {f'since {timestamp(since)}' if since else 'all time'}",
        made_at=timestamp(ledger.clock()),
        caps_of=account or LOCAL_ACCOUNT,
        caps=[
            (f"{PERIOD_NAMES[cap.period]}, {cap.key}", cap, describe_gauge(cap, standing.caps))
            for cap in standing.caps.gauges
        ],
        notes=standing.notes,
        figures=_figures(bills["tool"].total),
        charts={
            title: charts.bars(title, rows)
            for title, rows in _charts(bills).items()
            if any(row[1] for row in rows)
        },
        tables=[
            table for table in (_models(bills["model"]), _refusals(ledger, since, account)) if table.rows
        ],
        sessions=[_session(ledger, show_encrypted, view) for view in SessionView.of_each(ledger, recent)],
    )


def _figures(total: Totals) -> dict[str, str]:
    counts = {
        "Searches": total.calls[SEARCH],
        "Pages": total.calls[BROWSE],
        "Other calls": sum(total.calls.values()) - total.calls[SEARCH] - total.calls[BROWSE],
        "Tokens": sum(total.sums[kind] for kind in _TOKEN_KINDS),
        "Refused": total.sums["refused"],
    }
    return {"Spent": describe_totals(total)} | {name: f"{count:,}" for name, count in counts.items() if count}


def _charts(bills: dict[str, Bill]) -> dict[str, list[tuple[str, float, str]]]:
    spend = {
        f"Spend by {by}": _bars(each) for by, each in bills.items() if by != "account" or len(each.rows) > 1
    }
    calls = Counter(bills["tool"].total.calls).most_common(_MAX_BARS)
    return spend | {"Calls by tool": [(tool, count, f"{count:,}") for tool, count in calls if count]}


def _models(by_model: Bill) -> Table:
    def cells(model: str, totals: Totals) -> tuple[str, ...]:
        read = totals.sums["input"] + totals.sums["cached"]
        counts = (f"{totals.sums[kind]:,}" for kind in _TOKEN_KINDS)
        return model, describe_totals(totals), *counts, f"{totals.sums['cached'] / read:.0%}" if read else "-"

    header = ("model", "cost", *_TOKEN_KINDS, "input from the cache")
    return Table("Tokens by model", header, [cells(*each) for each in by_model.rows.items() if each[0]])


def _refusals(ledger: Ledger, since: int, account: str | None) -> Table:
    return Table("Refusals", ("account", "tool", "why", "refused"), refusals(ledger, since, account))


def _bars(found: Bill) -> list[tuple[str, float, str]]:
    rows = [(name, totals) for name, totals in found.rows.items() if name]
    if found.by == "project":
        rows = [("/".join(Path(name).parts[-2:]), totals) for name, totals in rows]
    if found.by == "day":
        shown, rest = rows[-_MAX_DAYS:], rows[:-_MAX_DAYS]
    else:
        rows.sort(key=lambda row: -row[1].cost)
        shown, rest = rows[:_MAX_BARS], rows[_MAX_BARS:]
    if rest:
        shown.append((f"{len(rest)} others", Totals.of(totals for _, totals in rest)))
    return [(name, totals.cost, describe_totals(totals)) for name, totals in shown]


def _session(ledger: Ledger, show_encrypted: bool, view: SessionView) -> dict[str, object]:
    session = view.session
    budget, entries = admin.history(ledger, session)
    hidden = session.name.startswith(SEALED_PREFIX) and not show_encrypted
    plans, verdicts = (
        [] if hidden else ledger.recall(session, kind, None, 50)
        for kind in (RecordKind.PLAN, RecordKind.VERDICT)
    )
    rows = [_timeline_row(number, entry, hidden) for number, entry in enumerate(entries, 1)]
    title = (
        "Timeline"
        if len(rows) <= _MAX_ENTRIES
        else f"Timeline (the last {_MAX_ENTRIES} of {len(rows)} entries)"
    )
    facts = (
        Path(view.run.project).name,
        view.introduction.host,
        session.account,
        timestamp(session.started_at),
        describe_use(budget),
    )
    lines = _shares_left(budget, entries, session)
    return {
        # A whole handle would let a reader of the report spend the session.
        "name": f"{session.name[:13]}…" if session.origin is Origin.HANDLE else session.name,
        "task": clip(view.introduction.task, 200),
        "facts": ", ".join(filter(None, facts)),
        "cost": describe_totals(bill(ledger, session_id=session.id).total),
        "charts": _cost_charts(entries) or ({"": charts.running_down(lines)} if lines and entries else {}),
        "plans": {record.body["question"]: record.body["checklist"] for record in plans},
        "verdicts": [_verdict(record) for record in verdicts],
        "timeline": Table(
            title, ("entry", "UTC", "tool", "state", "units", "cost", "item", "note"), rows[-_MAX_ENTRIES:]
        ),
    }


def _cost_charts(entries: list[Entry]) -> dict[str, str]:
    """Chart an agent's cost by turn and by cause. Other sessions have no turns."""
    if not any(map(TurnRecord.of, entries)) or not (parts := breakdown(entries)):
        return {}
    turns = cost_by_turn(entries)
    causes = [cause for cause in _CAUSES if any(turn[cause] for turn in turns)]
    stacks = [{_CAUSES[cause]: turn[cause] for cause in causes} for turn in turns]
    rows = [(part.title, part.cost) for part in dearest(parts, _MAX_PARTS)]
    if rest := sum(part.cost for part in parts) - sum(cost for _, cost in rows):
        rows.append(("all the rest", rest))
    return {
        "Cost by turn": charts.columns("Cost by turn", stacks),
        "Breakdown": charts.bars("Breakdown", [(name, cost, brief_usd(cost)) for name, cost in rows]),
    }


def _timeline_row(number: int, entry: Entry, hidden: bool) -> tuple[object, ...]:
    item, note = clip(describe_entry(entry), 200), clip(entry.note, 200)
    if hidden:
        item, note = HIDDEN if entry.item else entry.model, ""
    cost = describe_cost(entry.cost or 0, entry.cost is None)
    return number, timestamp(entry.at)[11:19], entry.tool, entry.state, entry.units, cost, item, note


def _verdict(record: Record) -> tuple[str, str]:
    mark = f" ({UNSUPPORTED})" if record.body.get("unsupported") else ""
    return record.body["answer"] + mark, verdict_from_json(record.body["verdict"]).render()


def _shares_left(budget: Budget, entries: list[Entry], session: Session) -> dict[str, list[float]]:
    """Return the share of each limit that was left after each entry, by the limits with their top-ups."""
    gauges = [gauge for gauge in budget.gauges if gauge.limit]
    lines, used = {gauge.key: [1.0] for gauge in gauges}, Counter[str]()
    for entry in entries:
        used.update(entry.demand)
        used[TIME] = entry.at - session.started_at
        for gauge in gauges:
            lines[gauge.key].append(max(1 - amount_under(gauge.key, used) / gauge.limit, 0))
    return lines
