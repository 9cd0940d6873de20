"""What caps count although it is not known to be spent: open reservations, and unknown or estimated costs."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from dataclasses import replace

from bats_policies.budget import Amounts, Gauge, amount_under
from bats_policies.limits import TOKENS, USD
from bats_server.ledger import counters, entries, sessions
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.sessions import Session

_MAX_CALL_MILLISECONDS = 5 * 60 * 1000
_RELEASED = "released by a person"


def by_period(held: Iterable[tuple[int, Entry]], session: Session | None, now: int) -> dict[str, Amounts]:
    """Sum the money and tokens that are held against each of a session's or an account's caps."""
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    for session_id, entry in held:
        for period in counters.periods_of(session_id, entry.at, session, now):
            sums[period].update({USD: entry.held_usd, TOKENS: entry.held_tokens})
    return {period: +amounts for period, amounts in sums.items()}


def holders(
    db: Transaction, session: Session, limit: Gauge, running: Container[int], now: int
) -> Counter[str]:
    """Return how much of a limit each session holds, by the session's name.

    Recent reservations among `running`, which are known to be alive, are left out.
    """
    group = session.name.partition("/")[0] + "/"
    amounts: Counter[int] = Counter()
    for session_id, entry in entries.held(db, session.account):
        is_in_flight = entry.id in running and (entry.at >= now - _MAX_CALL_MILLISECONDS)
        periods = (*counters.periods_of(session_id, entry.at, session, now), "group")
        if limit.period in periods and not is_in_flight:
            amounts[session_id] += amount_under(limit.key, entry.releasable)
    named: Counter[str] = Counter()
    for session_id, amount in (+amounts).items():
        name = sessions.get(db, session_id).name
        if limit.period != "group" or name.startswith(group):
            named[name] += amount
    return named


def release(db: Transaction, account: str, name: str | None, alive: Container[int]) -> list[Entry]:
    """Free the holds of every session that has had this name, or of all. Return the entries as they were.

    What is known to be spent stays, and so do the reservations that are `alive`.
    """
    released = []
    for session_id, entry in entries.held(db, account):
        session = sessions.get(db, session_id)
        if entry.id not in alive and name in (None, session.name):
            counters.rebook(db, session, entry, _freed(entry))
            released.append(entry)
    return released


def _freed(entry: Entry) -> Entry:
    """Return the entry as it is once a person has released what it held."""
    if entry.state is State.RESERVED:
        freed = entry.free(State.RELEASED, f"{_RELEASED}; its process had not settled it")
        return replace(freed, cost=0 if entry.cost == 0 else None)
    note = f"{entry.note}; what it held was {_RELEASED}".lstrip("; ")
    return replace(entry, held_usd=0, held_tokens=0, note=note)
