"""What a person may do to sessions. No tool reaches this module, so no model can raise its budget."""

import time
from dataclasses import replace

from bats_policies.budget import Budget
from bats_policies.limits import Limits
from bats_server.errors import ConfigError
from bats_server.ledger import counters, entries, holds, introductions, sessions, top_ups
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import Entry
from bats_server.ledger.in_flight import DEAD_AFTER_MILLISECONDS
from bats_server.ledger.introductions import Introduction
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Session
from bats_server.settings.account import Account

_ROWS_PER_SLICE = 2000


def recent_sessions(ledger: Ledger, count: int, account: str | None = None) -> list[tuple[Session, Budget]]:
    where, values = ("WHERE account = ?", [account]) if account else ("", [])
    with ledger.database.reading() as db:
        found = sessions.select(db, f"{where} ORDER BY last_seen_at DESC, id DESC LIMIT ?", *values, count)
        held = {name: entries.held(db, name) for name in {session.account for session in found}}
        return [(each, _budget(db, each, ledger.clock(), held[each.account])) for each in found]


def find_session(ledger: Ledger, name: str, account: str | None = None) -> Session:
    """Return the newest session of that name, or of the only name that begins with it.

    A closed session frees its name, so several can have had one. Raise `ConfigError` if no name fits, or if
    the choice is ambiguous.
    """
    with ledger.database.reading() as db:
        found = sessions.select(db, "WHERE substr(name, 1, ?) = ? ORDER BY id DESC", len(name), name)
    found = [session for session in found if name and account in (None, session.account)]
    found = [session for session in found if session.name == name] or found
    if not found:
        raise ConfigError(f"no session is called {name!r}; `bats-mcp sessions list` shows them")
    if len(names := list(dict.fromkeys(session.name for session in found))) > 1:
        raise ConfigError(
            f"{len(names)} sessions begin with {name!r}, such as {names[0]} and {names[1]}; give more of one"
        )
    if len(accounts := sorted({session.account for session in found})) > 1:
        raise ConfigError(f"{' and '.join(accounts)} each have a session {name!r}; choose with --account")
    return found[0]


def introduction_of(ledger: Ledger, session: Session) -> Introduction:
    with ledger.database.reading() as db:
        return introductions.of(db, session)


def account_use(ledger: Ledger, account: str) -> dict[str, dict[str, int]]:
    """Return what the account has used under `daily` and `monthly`, with holds, as the caps count it."""
    use: dict[str, dict[str, int]] = {"daily": {}, "monthly": {}}
    with ledger.database.reading() as db:
        for _, scope, key, used in counters.of_accounts(db, account, ledger.clock()):
            if key != counters.REFUSED:
                use["daily" if scope == "day" else "monthly"][key] = used
    return use


def held(ledger: Ledger, account: str) -> list[tuple[int, Entry]]:
    """Return the session id and the entry, for each of the account's entries that holds something."""
    with ledger.database.reading() as db:
        return entries.held(db, account)


def with_holds(ledger: Ledger, budget: Budget, account: str, session: Session | None = None) -> Budget:
    """Return the budget with what is held told apart from what is spent."""
    return replace(budget, held=holds.by_period(held(ledger, account), session, ledger.clock()))


def has_provisional_costs(ledger: Ledger) -> bool:
    with ledger.database.reading() as db:
        return bool(db.execute(f"SELECT 1 FROM entries WHERE {entries.IS_PROVISIONAL} LIMIT 1"))


def history(ledger: Ledger, session: Session) -> tuple[Budget, list[Entry]]:
    with ledger.database.reading() as db:
        return _budget(db, session, ledger.clock()), entries.of_session(db, session.id)


def history_since(ledger: Ledger, session: Session, at: int) -> tuple[Budget, list[Entry]]:
    """Return the budget and the entries from the time `at` on.

    Sessions that took this one's name after it was closed are included, and the budget is that of the newest.
    """
    with ledger.database.reading() as db:
        clauses = "WHERE account = ? AND name = ? AND id >= ? ORDER BY id"
        namesakes = sessions.select(db, clauses, session.account, session.name, session.id)
        log = [entry for each in namesakes for entry in entries.of_session(db, each.id) if entry.at >= at]
        return _budget(db, namesakes[-1], ledger.clock()), log


def top_up(ledger: Ledger, session: Session, amounts: Limits) -> Budget:
    with ledger.database.writing(session.account) as db:
        now, session = ledger.clock(), sessions.get(db, session.id)
        if session.ended_at(now) is not None:
            raise ConfigError(f"the session {session.name!r} has ended; the next call starts a new one")
        if unlimited := [key for key in amounts if key not in session.limits]:
            limited = ", ".join(session.limits) or "none"
            raise ConfigError(
                f"the session has no {unlimited[0]!r} limit to add to; its limits are: {limited}"
            )
        top_ups.add(db, session, amounts, now)
        return _budget(db, session, now)


def top_up_today(ledger: Ledger, account: str, amounts: Limits) -> None:
    """Raise the account's daily cap until midnight UTC, for every process that has one."""
    with ledger.database.writing(account) as db:
        now = ledger.clock()
        db.execute_many(
            "INSERT INTO daily_top_ups (account, day, at, key, amount) VALUES (?, ?, ?, ?, ?)",
            [(account, entries.utc_day(now), now, key, amount) for key, amount in amounts.items()],
        )


def daily_cap_today(ledger: Ledger, account: str, daily: Limits) -> Limits:
    """Return a daily cap with what has been added to it today."""
    with ledger.database.reading() as db:
        rows = db.execute(
            "SELECT key, sum(amount) FROM daily_top_ups WHERE account = ? AND day = ? GROUP BY key",
            (account, entries.utc_day(ledger.clock())),
        )
    return counters.raised(daily, {key: int(amount) for key, amount in rows})


def close_session(ledger: Ledger, session: Session) -> None:
    with ledger.database.writing(session.account) as db:
        sessions.close(db, session.id, session.ended_at(ledger.clock()) or ledger.clock())


def release(ledger: Ledger, account: str, name: str | None) -> tuple[list[Entry], int]:
    """Free the holds of one session, or of all. Return the freed entries, and how many were left running."""
    _wait_for_heartbeats(ledger, account)
    with ledger.database.writing(account) as db:
        alive = _recent_heartbeats(db, account, ledger.clock())
        released = holds.release(db, account, name, alive)
        left = [session_id for session_id, entry in entries.held(db, account) if entry.id in alive]
        return released, sum(name in (None, sessions.get(db, session_id).name) for session_id in left)


def _wait_for_heartbeats(ledger: Ledger, account: str) -> None:
    """Wait until each reservation has had a new heartbeat or counts as dead, as after a recent kill."""
    with ledger.database.reading() as db:
        silent = _recent_heartbeats(db, account, ledger.clock()).items()
    deadline = time.monotonic() + DEAD_AFTER_MILLISECONDS / 1000
    while silent and time.monotonic() < deadline:
        time.sleep(0.2)
        with ledger.database.reading() as db:
            silent = dict(silent & _recent_heartbeats(db, account, ledger.clock()).items()).items()


def _recent_heartbeats(db: Transaction, account: str, now: int) -> dict[int, int]:
    reservations = entries.with_heartbeats(db, account)
    return {each.id: each.alive_at for each in reservations if each.alive_at > now - DEAD_AFTER_MILLISECONDS}


def prune(ledger: Ledger, before: int) -> tuple[int, int]:
    """Drop text from before `before`. Return how many entries lost theirs, and how many records went."""
    with ledger.database.writing("") as db:
        stale = sessions.select(
            db, "WHERE last_seen_at < ? AND id IN (SELECT session_id FROM paid_pages)", before
        )
        ended = [(session.id,) for session in stale if session.ended_at(ledger.clock()) is not None]
        db.execute_many("DELETE FROM paid_pages WHERE session_id = ?", ended)
        in_use = "SELECT id FROM sessions WHERE last_seen_at >= ?"
        db.execute(f"DELETE FROM notes WHERE at < ? AND session_id NOT IN ({in_use})", (before, before))
    blank = "UPDATE entries SET item = '', note = '' WHERE (item <> '' OR note <> '') AND"
    return _run_in_slices(ledger, "entries", blank, before), _run_in_slices(
        ledger, "records", "DELETE FROM records WHERE", before
    )


def _run_in_slices(ledger: Ledger, table: str, statement: str, before: int) -> int:
    """Run a statement on the old rows, a slice at a time, and return how many it changed.

    A server that has to wait long for the ledger refuses calls, so each transaction is kept short.
    """
    with ledger.database.reading() as db:
        [(first, last)] = db.execute(f"SELECT min(id), max(id) FROM {table} WHERE at < ?", [before])
    changed = 0
    for start in range(first or 0, (last or -1) + 1, _ROWS_PER_SLICE):
        with ledger.database.writing("") as db:
            changed += len(
                db.execute(
                    f"{statement} id >= ? AND id < ? AND at < ? RETURNING id",
                    (start, start + _ROWS_PER_SLICE, before),
                )
            )
        time.sleep(0.005)  # SQLite's waiters poll, and need a gap in which to get the lock.
    return changed


def _budget(
    db: Transaction, session: Session, now: int, held: list[tuple[int, Entry]] | None = None
) -> Budget:
    account = Account(session.account, budget=session.configured)
    budget = counters.budget_of(db, account, session, session.ended_at(now) or now)
    held = entries.held(db, session.account) if held is None else held
    return replace(
        budget, held=holds.by_period((each for each in held if each[0] == session.id), session, now)
    )
