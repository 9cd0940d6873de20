"""What a person may do to sessions. No tool reaches this module, so no model can raise its budget."""

import time

from bats_policies.budget import Budget
from bats_policies.limits import TIME, Limits
from bats_server.errors import ConfigError
from bats_server.ledger import counters, entries, holds, sessions
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Account, Session

_SLICE = 2000


def recent_sessions(ledger: Ledger, count: int, account: str | None = None) -> list[tuple[Session, Budget]]:
    where, values = ("WHERE account = ?", [account]) if account else ("", [])
    with ledger.database.reading() as db:
        found = sessions.select(db, f"{where} ORDER BY last_seen_at DESC, id DESC LIMIT ?", *values, count)
        return [(session, _budget(db, session, ledger.clock())) for session in found]


def find_session(ledger: Ledger, name: str, account: str | None = None) -> Session:
    """The newest session of that name: closing one lets the name be used again."""
    with ledger.database.reading() as db:
        found = sessions.select(db, "WHERE name = ? ORDER BY id DESC", name)
    found = [session for session in found if account in (None, session.account)]
    if not found:
        raise ConfigError(f"no session is called {name!r}; `bats-mcp sessions list` shows them")
    if len(accounts := sorted({session.account for session in found})) > 1:
        raise ConfigError(f"{' and '.join(accounts)} each have a session {name!r}; choose with --account")
    return found[0]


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
        added = dict(amounts)
        for clock in (g for g in _budget(db, session, now).gauges if g.key == TIME and TIME in added):
            # The clock ran on after the limit passed. Ten more minutes must mean ten from now.
            added[TIME] += max(now - session.started_at - clock.limit, 0)
        db.execute_many(
            "INSERT INTO top_ups (session_id, at, key, amount) VALUES (?, ?, ?, ?)",
            [(session.id, now, key, amount) for key, amount in added.items()],
        )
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
