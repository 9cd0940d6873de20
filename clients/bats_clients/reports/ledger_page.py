"""The report on a ledger."""

from collections import Counter
from functools import partial

from bats_clients.evaluation.results import SEALED_PREFIX
from bats_clients.reports import charts
from bats_clients.reports.eval_tables import Table
from bats_clients.reports.pages import HIDDEN, render_page
from bats_clients.reports.terminal import describe_cost, describe_totals, describe_use, timestamp
from bats_policies.budget import Budget, amount_under
from bats_policies.limits import TIME
from bats_policies.verdict import UNSUPPORTED, verdict_from_json
from bats_server.errors import clip
from bats_server.ledger import admin
from bats_server.ledger.costs import Bill, Totals, bill
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import Kind, Record
from bats_server.ledger.sessions import Origin, Session

_MOST_BARS, _MOST_DAYS, _MOST_ENTRIES = 10, 31, 500


def ledger_page(
    ledger: Ledger, since: int, account: str | None, most_sessions: int, show_encrypted: bool
) -> str:
    bills = {by: bill(ledger, by, since=since, account=account) for by in ("day", "account", "tool", "model")}
    total = bills["tool"].total
    sessions = [
        s for s, _ in admin.recent_sessions(ledger, most_sessions, account) if s.last_seen_at >= since
    ]
    refusals = [
        (by, name, totals.sums["refused"])
        for by in ("account", "tool")
        for name, totals in bills[by].rows.items()
        if totals.sums["refused"]
    ]
    return render_page(
        "ledger.html",
        scope=f"{account or 'All accounts'}, {f'since {timestamp(since)}' if since else 'all time'}",
        made_at=timestamp(ledger.clock()),
        figures={
            "Spent": describe_totals(total),
            "Units": f"{sum(total.calls.values()):,}",
            "Tokens": f"{sum(total.sums[kind] for kind in ('input', 'cached', 'output')):,}",
            "Refused": f"{total.sums['refused']:,}",
        },
        charts={
            by: charts.bars(f"Spend by {by}", rows) for by, each in bills.items() if (rows := _bars(each))
        },
        refusals=Table("Refusals", ("by", "name", "refused"), refusals),
        sessions=list(map(partial(_session, ledger, show_encrypted), sessions)),
    )


def _bars(found: Bill) -> list[tuple[str, float, str]]:
    rows = [(name, totals) for name, totals in found.rows.items() if name]
    if found.by == "day":
        shown, rest = rows[-_MOST_DAYS:], rows[:-_MOST_DAYS]
    else:
        rows.sort(key=lambda row: -row[1].cost)
        shown, rest = rows[:_MOST_BARS], rows[_MOST_BARS:]
    if rest:
        shown.append((f"{len(rest)} others", Totals.of(totals for _, totals in rest)))
    return [(name, totals.cost, describe_totals(totals)) for name, totals in shown]


def _session(ledger: Ledger, show_encrypted: bool, session: Session) -> dict[str, object]:
    budget, entries = admin.history(ledger, session)
    hidden = session.name.startswith(SEALED_PREFIX) and not show_encrypted
    plans, verdicts = (
        [] if hidden else ledger.recall(session, kind, None, 50) for kind in (Kind.PLAN, Kind.VERDICT)
    )
    rows = [
        (
            *(
                number,
                timestamp(e.at)[11:19],
                e.tool,
                e.state,
                e.units,
                describe_cost(e.cost or 0, e.cost is None),
            ),
            *(
                (HIDDEN if e.item else e.model, "")
                if hidden
                else (clip(e.item or e.model, 200), clip(e.note, 200))
            ),
        )
        for number, e in enumerate(entries, 1)
    ]
    title = (
        "Timeline"
        if len(rows) <= _MOST_ENTRIES
        else f"Timeline (the last {_MOST_ENTRIES} of {len(rows)} entries)"
    )
    lines = _shares_left(budget, entries, session)
    return {
        # A whole handle would let a reader of the report spend the session.
        "name": f"{session.name[:13]}…" if session.origin is Origin.HANDLE else session.name,
        "facts": f"{session.account}, {timestamp(session.started_at)}, {describe_use(budget)}",
        "cost": describe_totals(bill(ledger, session_id=session.id).total),
        "chart": charts.running_down(lines) if lines and entries else "",
        "plans": {record.body["question"]: record.body["checklist"] for record in plans},
        "verdicts": [_verdict(record) for record in verdicts],
        "timeline": Table(
            title, ("entry", "UTC", "tool", "state", "units", "cost", "item", "note"), rows[-_MOST_ENTRIES:]
        ),
    }


def _verdict(record: Record) -> tuple[str, str]:
    mark = f" ({UNSUPPORTED})" if record.body.get("unsupported") else ""
    return record.body["answer"] + mark, verdict_from_json(record.body["verdict"]).render()


def _shares_left(budget: Budget, entries: list[Entry], session: Session) -> dict[str, list[float]]:
    """Of the limits as they stand now, top-ups included."""
    gauges = [gauge for gauge in budget.gauges if gauge.limit]
    lines, used = {gauge.key: [1.0] for gauge in gauges}, Counter[str]()
    for entry in entries:
        used.update(entry.demand)
        used[TIME] = entry.at - session.started_at
        for gauge in gauges:
            lines[gauge.key].append(max(1 - amount_under(gauge.key, used) / gauge.limit, 0))
    return lines
