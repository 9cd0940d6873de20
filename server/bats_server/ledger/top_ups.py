"""More budget for a session. Only a person's command or a person's yes leads here."""

import secrets

from bats_policies.limits import TIME, Limits
from bats_server.ledger import counters, records
from bats_server.ledger.database import Transaction
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import RecordKind
from bats_server.ledger.sessions import Session
from bats_server.settings.account import Account

_OPEN, _ACCEPTED, _DECLINED = "open", "accepted", "declined"


def add(db: Transaction, session: Session, amounts: Limits, now: int) -> None:
    added = dict(amounts)
    budget = counters.budget_of(db, Account(session.account, budget=session.configured), session, now)
    for clock in (gauge for gauge in budget.gauges if gauge.key == TIME and TIME in added):
        # The clock ran on after the limit passed. Ten more minutes must mean ten from now.
        added[TIME] += max(now - session.started_at - clock.limit, 0)
    db.execute_many(
        "INSERT INTO top_ups (session_id, at, key, amount) VALUES (?, ?, ?, ?)",
        [(session.id, now, key, amount) for key, amount in added.items()],
    )


def offer(ledger: Ledger, session: Session) -> str | None:
    """Return the ticket of the session's one open offer, making one if needed.

    None means that the person has said no.
    """
    with ledger.database.writing(session.account) as db:
        ticket, state = _latest_offer(db, session)
        if state == _DECLINED:
            return None
        if state != _OPEN:
            _record_offer(db, session, ticket := secrets.token_urlsafe(24), _OPEN, ledger.clock())
        return ticket


def answer(ledger: Ledger, session: Session, ticket: str, amounts: Limits | None) -> None:
    """Close an offer and add `amounts`, or record a no if they are None.

    An offer is answered once, however many calls ask the question or replay the answer.
    """
    with ledger.database.writing(session.account) as db:
        if _latest_offer(db, session) == (ticket, _OPEN):
            _record_offer(db, session, ticket, _DECLINED if amounts is None else _ACCEPTED, ledger.clock())
            add(db, session, amounts or {}, ledger.clock())


def _latest_offer(db: Transaction, session: Session) -> tuple[str, str]:
    found = records.select(db, session.id, RecordKind.OFFER, None, 1)
    return (found[0].body["ticket"], found[0].body["state"]) if found else ("", "")


def _record_offer(db: Transaction, session: Session, ticket: str, state: str, now: int) -> None:
    records.insert(db, session.id, now, RecordKind.OFFER, "", {"ticket": ticket, "state": state})
