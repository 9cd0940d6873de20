"""`bats-mcp sessions`."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path

import click

from bats_clients.cli import top_up
from bats_clients.cli.help import Group
from bats_clients.cli.options import Parsed, account_option, existing_ledger, json_option, setting_options
from bats_clients.reports.standing import SessionView
from bats_clients.reports.terminal import (
    describe_entry,
    print_bill,
    print_json,
    print_table,
    printable,
    timestamp,
)
from bats_policies.describing import describe_use
from bats_policies.limits import format_limits, parse_duration
from bats_policies.money import brief_usd, to_dollars
from bats_server.errors import ConfigError, clip
from bats_server.ledger import admin
from bats_server.ledger.breakdown import breakdown, dearest
from bats_server.ledger.costs import bill
from bats_server.ledger.entries import Entry
from bats_server.ledger.sessions import sessions_command
from bats_server.settings.account import LOCAL_ACCOUNT
from bats_server.settings.fields import default_home
from bats_server.storage.clock import wall_clock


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
        views = SessionView.of_each(ledger, admin.recent_sessions(ledger, limit, account))
    if as_json:
        print_json([view.to_json() for view in views])
    else:
        header = (
            "session",
            "account",
            "state",
            "last used",
            "used/limit",
            "host",
            "project",
            "question or command",
        )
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
        [view], costs = SessionView.of_each(ledger, [(session, budget)]), bill(ledger, session_id=session.id)
    parts = breakdown(entries)
    if as_json:
        log = {"breakdown": [part.to_json() for part in parts], "entries": [*map(_entry_json, entries)]}
        print_json(view.to_json() | costs.total.to_json() | log)
        return
    lines = [
        f"{session.name} ({session.account}, {view.shown_state}): {describe_use(view.budget)}",
        ": ".join(filter(None, (view.introduction.host, clip(view.introduction.task, 200)))),
        *(f"{label}: {value}" for label, value in view.run._asdict().items() if value),
        *(f"dearest: {part.describe()}" for part in dearest(parts, 3)),
    ]
    print(printable("\n".join(lines)), end="\n\n")
    print_table(("time", "tool", "state", "units", "cost", "item", "note"), map(_entry_row, entries))
    print()
    print_bill(costs, sessions_command(session.account, "release", session.name))


command.add_command(top_up.command)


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
@click.argument("name", required=False)
@click.option("--all", "is_for_all", is_flag=True, help="Free the holds of all the account's sessions.")
@account_option
@setting_options("db")
def release(name: str | None, is_for_all: bool, account: str | None, **flags: object) -> None:
    """Free what is held for calls that broke off. Known spending and live calls stay."""
    if bool(name) == is_for_all:
        raise ConfigError("give either the name of a session or --all")
    with existing_ledger(flags) as ledger:
        session = admin.find_session(ledger, name, account) if name else None
        account = session.account if session else account or LOCAL_ACCOUNT
        released, running = admin.release(ledger, account, session.name if session else None)
    freed = format_limits(sum((Counter(entry.releasable) for entry in released), Counter[str]()))
    outcome = f"released {len(released)} ({freed}). Known costs stay." if released else "nothing to release."
    left = f" Calls that are still running, and keep their reservations: {running}." if running else ""
    print(printable(f"{session.name if session else account}: {outcome}{left}"))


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
    return (
        session.name,
        session.account,
        view.shown_state,
        *use,
        host,
        Path(view.run.project).name,
        clip(task, 60),
    )


def _entry_row(entry: Entry) -> tuple[object, ...]:
    cost = "unknown" if entry.cost is None else brief_usd(entry.cost)
    item = clip(describe_entry(entry), 110)
    return timestamp(entry.at), entry.tool, entry.state, entry.units, cost, item, clip(entry.note, 90)


def _entry_json(entry: Entry) -> dict[str, object]:
    return {
        "at": timestamp(entry.at),
        **{name: getattr(entry, name) for name in ("tool", "item", "state", "units", "provider", "model")},
        "tokens": asdict(entry.usage),
        "usd": None if entry.cost is None else to_dollars(entry.cost),
        "held_usd": to_dollars(entry.held_usd),
        "note": entry.note,
        "detail": entry.detail,
    }
