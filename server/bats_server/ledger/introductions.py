"""Who a session is for, and under which account caps. Each process records that once for each session."""

from typing import NamedTuple

from bats_policies.limits import Limits
from bats_server.ledger import records
from bats_server.ledger.database import Transaction
from bats_server.ledger.records import RecordKind
from bats_server.ledger.sessions import Caller, Session

_MAX_RECORDS_READ = 20


class Introduction(NamedTuple):
    """What reports say about a session: its host, its task and the account's caps."""

    host: str
    task: str
    caps: dict[str, Limits]
    """The `daily` and `monthly` caps, as the latest server had them. Empty for an older release's session."""


def record(db: Transaction, session: Session, caller: Caller, now: int, *, keeps_text: bool) -> None:
    caps = {"daily": caller.account.daily, "monthly": caller.account.monthly}
    body = {"host": caller.client, "task": caller.task if keeps_text else "", "caps": caps}
    records.insert(db, session.id, now, RecordKind.INTRODUCTION, "", body)


def of(db: Transaction, session: Session) -> Introduction:
    """Return the earliest host and task, and the latest caps, among the session's recent introductions."""
    bodies = [
        each.body for each in records.select(db, session.id, RecordKind.INTRODUCTION, None, _MAX_RECORDS_READ)
    ]
    host, task = (next(filter(None, (each[field] for each in bodies)), "") for field in ("host", "task"))
    return Introduction(host, task or _guess_task(db, session), bodies[-1]["caps"] if bodies else {})


def _guess_task(db: Transaction, session: Session) -> str:
    """Guess a session's task from its latest question, or else from the first thing that it asked for."""
    for kind in (RecordKind.QUESTION, RecordKind.PLAN):
        if found := records.select(db, session.id, kind, None, 1):
            return str(found[0].body["question"])
    first = db.execute(
        "SELECT tool, item FROM entries WHERE session_id = ? ORDER BY id LIMIT 1", (session.id,)
    )
    return ": ".join(filter(None, first[0])) if first else ""
