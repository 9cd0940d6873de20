"""`bats-mcp sessions`."""

from dataclasses import asdict

import click

from bats_clients.cli.help import Group
from bats_clients.cli.options import Parsed, account_option, existing_ledger, json_option, setting_options
from bats_clients.reports.standing import SessionView
from bats_clients.reports.terminal import (
    describe_use,
    print_bill,
    print_json,
    print_table,
    printable,
    timestamp,
)
from bats_policies.limits import format_limits, parse_duration, parse_limits
from bats_policies.money import format_usd, to_dollars
from bats_server.face.errors import ConfigError, clip
from bats_server.face.ledger import Entry, admin, bill, demand_of, wall_clock
from bats_server.face.settings import default_home


@click.group("sessions", cls=Group)
def command() -> None:
    """List, inspect, top up, release and close sessions. The start of a name is enough."""


@command.command("list")
@click.option(
    "--limit", type=click.IntRange(1, 10**9), default=50, show_default=True, help="The newest this many."
)
@account_option
@json_option
@setting_options("db")
def list_sessions(limit: int, account: str | None, as_json: bool, **flags: object) -> None:
    """List sessions, the most recently used first."""
    with existing_ledger(flags) as ledger:
        views = [SessionView.of(ledger, *each) for each in admin.recent_sessions(ledger, limit, account)]
    if as_json:
        print_json([view.to_json() for view in views])
    else:
        header = ("session", "account", "state", "last used", "used/limit", "host", "question or command")
        print_table(header, map(_session_row, views))


@command.command("show")
@click.argument("name")
@account_option
@json_option
@setting_options("db")
def show(name: str, account: str | None, as_json: bool, **flags: object) -> None:
    """Show a session's budget, log and bill."""
    with existing_ledger(flags) as ledger:
        session = admin.find_session(ledger, name, account)
        budget, entries = admin.history(ledger, session)
        view, costs = SessionView.of(ledger, session, budget), bill(ledger, session_id=session.id)
    if as_json:
        print_json(view.to_json() | costs.total.to_json() | {"entries": [*map(_entry_json, entries)]})
        return
    print(printable(f"{session.name} ({session.account}, {view.state}): {describe_use(budget)}"))
    print(
        printable(": ".join(filter(None, (view.introduction.host, clip(view.introduction.task, 200))))),
        end="\n\n",
    )
    print_table(("time", "tool", "state", "units", "cost", "item", "note"), map(_entry_row, entries))
    print()
    print_bill(costs)


@command.command("add")
@click.argument("name")
@click.argument("amounts", nargs=-1, required=True)
@account_option
@setting_options("db")
def add(name: str, amounts: tuple[str, ...], account: str | None, **flags: object) -> None:
    """Add to a session's limits."""
    try:
        if not (parsed := parse_limits(",".join(amounts))):
            raise ValueError(f"{' '.join(amounts)!r} adds nothing; write it like search=10")
    except ValueError as error:
        raise ConfigError(str(error)) from None
    with existing_ledger(flags) as ledger:
        session = admin.find_session(ledger, name, account)
        budget = admin.top_up(ledger, session, parsed)
    print(printable(f"{session.name}: {describe_use(budget)}"))


@command.command("close")
@click.argument("name")
@account_option
@setting_options("db")
def close(name: str, account: str | None, **flags: object) -> None:
    """End a session. Its next call starts a new one with a full budget; account caps still hold."""
    with existing_ledger(flags) as ledger:
        admin.close_session(ledger, session := admin.find_session(ledger, name, account))
    print(printable(f"{session.name}: closed"))


@command.command("release")
@click.argument("name")
@account_option
@setting_options("db")
def release(name: str, account: str | None, **flags: object) -> None:
    """Free what a dead process or a broken stream left held. The entries stay, marked as released."""
    with existing_ledger(flags) as ledger:
        released = admin.release(ledger, admin.find_session(ledger, name, account))
    freed = demand_of(released)
    if released:
        print(
            printable(
                f"{name}: released {len(released)} ({format_limits(freed)}). What they cost stays unknown."
            )
        )
    else:
        print(printable(f"{name}: nothing is reserved"))


@command.command("prune")
@click.option("--older-than", type=Parsed(parse_duration), required=True, metavar="AGE", help="Such as 30d.")
@setting_options("db")
def prune(older_than: int, **flags: object) -> None:
    """Drop old queries, page text, plans, verdicts and saved runs. Every unit and cent stays."""
    before = wall_clock() - older_than
    with existing_ledger(flags) as ledger:
        entries, records = admin.prune(ledger, before)
    runs = [path for path in (default_home() / "runs").glob("*.json") if path.stat().st_mtime * 1000 < before]
    for path in runs:
        path.unlink()
    print(f"Dropped the text of {entries} entries, {records} records and {len(runs)} saved runs.")


def _session_row(view: SessionView) -> tuple[str, ...]:
    session, (host, task, _) = view.session, view.introduction
    use = timestamp(session.last_seen_at), describe_use(view.budget)
    return session.name, session.account, view.state, *use, host, clip(task, 60)


def _entry_row(entry: Entry) -> tuple[object, ...]:
    cost = "unknown" if entry.cost is None else format_usd(entry.cost)
    item = clip(entry.item or entry.model, 70)
    return timestamp(entry.at), entry.tool, entry.state, entry.units, cost, item, clip(entry.note, 90)


def _entry_json(entry: Entry) -> dict[str, object]:
    return {
        "at": timestamp(entry.at),
        **{name: getattr(entry, name) for name in ("tool", "item", "state", "units", "provider", "model")},
        "tokens": asdict(entry.usage),
        "usd": None if entry.cost is None else to_dollars(entry.cost),
        "note": entry.note,
        "detail": entry.detail,
    }
