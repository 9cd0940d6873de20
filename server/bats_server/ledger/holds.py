"""Reservations that were never settled, as when their process was killed or their stream broke."""

from collections import Counter
from collections.abc import Container
from dataclasses import replace

from bats_policies.budget import Gauge, amount_under
from bats_server.ledger import counters, entries, sessions
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.sessions import Session

_LONGEST_CALL = 5 * 60 * 1000
_DAY = 24 * 60 * 60 * 1000
_DAYS_BACK = {"daily": 2}
_RELEASED = "released by a person; its process had not settled it"


def holder(
    db: Transaction, session: Session, blocker: Gauge, running: Container[int], now: int
) -> tuple[str, int] | None:
    """The session whose open reservations take most of a limit, and how much. `running` are alive."""
    held: Counter[str] = Counter()
    for name, entry in _open_under(db, session, blocker, now):
        if entry.id not in running or entry.at < now - _LONGEST_CALL:
            held[name] += amount_under(blocker.key, entry.demand)
    return next(iter((+held).most_common(1)), None)


def release(db: Transaction, session: Session) -> list[Entry]:
    """Of every session that has had this name. What they may have cost stays unknown."""
    released = []
    for namesake in sessions.select(db, "WHERE account = ? AND name = ?", session.account, session.name):
        for entry in entries.still_held(db, namesake.id):
            freed = replace(entry.free(State.RELEASED, _RELEASED), cost=0 if entry.cost == 0 else None)
            entries.update(db, freed)
            counters.add(db, namesake, entry.at, {key: -amount for key, amount in entry.demand.items()})
            released.append(entry)
    return released


def _open_under(db: Transaction, session: Session, limit: Gauge, now: int) -> list[tuple[str, Entry]]:
    if not limit.period:
        return [(session.name, entry) for entry in entries.still_held(db, session.id)]
    today = entries.utc_day(now)
    first_day = {"daily": today, "monthly": f"{today[:7]}-01"}.get(limit.period, "")
    holders = db.execute(
        """SELECT id, name FROM sessions WHERE account = ? AND last_seen_at > ? AND EXISTS (
            SELECT 1 FROM entries
            WHERE session_id = sessions.id AND state IN ('reserved', 'cancelled') AND day >= ?)""",
        (session.account, now - _DAYS_BACK.get(limit.period, 31) * _DAY, first_day),
    )
    group = session.name.partition("/")[0] + "/" if limit.period == "group" else ""
    return [
        (name, entry)
        for session_id, name in holders
        for entry in entries.still_held(db, session_id)
        if name.startswith(group) and entries.utc_day(entry.at) >= first_day
    ]
