"""What a person may do to sessions. No tool reaches this module, so no model can raise its budget."""

import time

from bats_policies.budget import Budget
from bats_policies.limits import Limits
from bats_server.errors import ConfigError
from bats_server.ledger import counters, entries, holds, introductions, sessions, top_ups
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import Entry
from bats_server.ledger.introductions import Introduction
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Session
from bats_server.settings.account import Account

_SLICE = 2000


def recent_sessions(ledger: Ledger, count: int, account: str | None = None) -> list[tuple[Session, Budget]]:
    where, values = ("WHERE account = ?", [account]) if account else ("", [])
    with ledger.database.reading() as db:
        found = sessions.select(db, f"{where} ORDER BY last_seen_at DESC, id DESC LIMIT ?", *values, count)
        return [(session, _budget(db, session, ledger.clock())) for session in found]


def find_session(ledger: Ledger, name: str, account: str | None = None) -> Session:
    """The newest session of that name, or of the one name that begins so. A closed one frees its name."""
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
    """`daily` and `monthly`, as caps count it."""
    use: dict[str, dict[str, int]] = {"daily": {}, "monthly": {}}
    with ledger.database.reading() as db:
        for _, scope, key, used in counters.of_accounts(db, account, ledger.clock()):
            if key != counters.REFUSED:
                use["daily" if scope == "day" else "monthly"][key] = used
    return use


def held(ledger: Ledger, session: Session) -> list[Entry]:
    """What caps count at its worst case: calls under way, and those whose cost is unknown."""
    with ledger.database.reading() as db:
        return entries.unsettled(db, session.id)


def history(ledger: Ledger, session: Session) -> tuple[Budget, list[Entry]]:
    with ledger.database.reading() as db:
        return _budget(db, session, ledger.clock()), entries.of_session(db, session.id)


def history_since(ledger: Ledger, session: Session, at: int) -> tuple[Budget, list[Entry]]:
    """With that of the sessions that took its name after it was closed. The budget is the newest one's."""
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


def close_session(ledger: Ledger, session: Session) -> None:
    with ledger.database.writing(session.account) as db:
        sessions.close(db, session.id, session.ended_at(ledger.clock()) or ledger.clock())


def release(ledger: Ledger, session: Session) -> list[Entry]:
    """The entries that were freed, as they were."""
    with ledger.database.writing(session.account) as db:
        return holds.release(db, session)


def prune(ledger: Ledger, before: int) -> tuple[int, int]:
    """How many entries lost their text, and how many records went."""
    blank = "UPDATE entries SET item = '', note = '' WHERE (item <> '' OR note <> '') AND"
    return _in_slices(ledger, "entries", blank, before), _in_slices(
        ledger, "records", "DELETE FROM records WHERE", before
    )


def _in_slices(ledger: Ledger, table: str, statement: str, before: int) -> int:
    """A server must never wait long for the ledger, or it refuses calls."""
    with ledger.database.reading() as db:
        [(first, last)] = db.execute(f"SELECT min(id), max(id) FROM {table} WHERE at < ?", [before])
    changed = 0
    for start in range(first or 0, (last or -1) + 1, _SLICE):
        with ledger.database.writing("") as db:
            changed += len(
                db.execute(
                    f"{statement} id >= ? AND id < ? AND at < ? RETURNING id", (start, start + _SLICE, before)
                )
            )
        time.sleep(0.005)  # SQLite's waiters poll, and need a gap in which to get the lock.
    return changed


def _budget(db: Transaction, session: Session, now: int) -> Budget:
    account = Account(session.account, budget=session.configured)
    return counters.budget_of(db, account, session, session.ended_at(now) or now)
