"""Who a session is for, and under which account caps. Each process notes that once for each session."""

from typing import NamedTuple

from bats_policies.limits import Limits
from bats_server.ledger import records
from bats_server.ledger.database import Transaction
from bats_server.ledger.records import RecordKind
from bats_server.ledger.sessions import Caller, Session

_MOST_READ = 20


class Introduction(NamedTuple):
    host: str
    task: str
    caps: dict[str, Limits]
    """`daily` and `monthly`, as the latest server had them. Empty for a session of an earlier release."""


def note(db: Transaction, session: Session, caller: Caller, now: int, *, keeps_text: bool) -> None:
    caps = {"daily": caller.account.daily, "monthly": caller.account.monthly}
    body = {"host": caller.client, "task": caller.task if keeps_text else "", "caps": caps}
    records.insert(db, session.id, now, RecordKind.INTRODUCTION, "", body)


def of(db: Transaction, session: Session) -> Introduction:
    noted = [each.body for each in records.select(db, session.id, RecordKind.INTRODUCTION, None, _MOST_READ)]
    host, task = (next(filter(None, (each[field] for each in noted)), "") for field in ("host", "task"))
    return Introduction(host, task or _as_far_as_it_shows(db, session), noted[-1]["caps"] if noted else {})


def _as_far_as_it_shows(db: Transaction, session: Session) -> str:
    """Its latest question, or else the first thing that it asked for."""
    for kind in (RecordKind.QUESTION, RecordKind.PLAN):
        if found := records.select(db, session.id, kind, None, 1):
            return str(found[0].body["question"])
    first = db.execute(
        "SELECT tool, item FROM entries WHERE session_id = ? ORDER BY id LIMIT 1", (session.id,)
    )
    return ": ".join(filter(None, first[0])) if first else ""
