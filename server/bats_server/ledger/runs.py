"""Where each run of an agent began, and which of its host's conversations a session has carried."""

from typing import NamedTuple

from bats_server.ledger import sessions
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import storable
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Session

PROJECT_OF_AN_ENTRY = """coalesce((SELECT project FROM runs WHERE runs.session_id = entries.session_id
    AND runs.started_at <= entries.at ORDER BY runs.started_at DESC LIMIT 1), '')"""


class LatestRun(NamedTuple):
    """The project of a session's latest run, and the conversation that the session last carried."""

    project: str
    """The run's project. It is empty for a session that no run has used."""
    conversation: str


def begin(ledger: Ledger, session: Session, project: str) -> int:
    """Record the start of a run, and return its time."""
    with ledger.database.writing(session.account, durable=False) as db:
        row = (session.id, now := ledger.clock(), storable(project))
        db.execute("INSERT INTO runs (session_id, started_at, project) VALUES (?, ?, ?)", row)
    return now


def record_conversation(ledger: Ledger, session: Session, conversation: str) -> None:
    with ledger.database.writing(session.account, durable=False) as db:
        db.execute(
            """INSERT INTO conversations (session_id, conversation, entered_at) VALUES (?, ?, ?)
            ON CONFLICT (session_id, conversation) DO UPDATE SET entered_at = excluded.entered_at""",
            (session.id, storable(conversation), ledger.clock()),
        )


def latest(ledger: Ledger, session: Session) -> LatestRun:
    with ledger.database.reading() as db:
        [(project, conversation)] = db.execute(
            """SELECT (SELECT project FROM runs WHERE session_id = ? ORDER BY started_at DESC LIMIT 1),
            (SELECT conversation FROM conversations WHERE session_id = ? ORDER BY entered_at DESC LIMIT 1)""",
            (session.id, session.id),
        )
    return LatestRun(project or "", conversation or "")


def earlier_session(ledger: Ledger, session: Session, conversations: list[str]) -> Session | None:
    """Return the latest other open session of the account that carried one of these conversations."""
    placeholders = ", ".join("?" * len(conversations))
    clauses = f"""WHERE account = ? AND id <> ? AND closed_at IS NULL
        AND id IN (SELECT session_id FROM conversations WHERE conversation IN ({placeholders}))
        ORDER BY id DESC"""
    with ledger.database.reading() as db:
        found = (
            sessions.select(db, clauses, session.account, session.id, *conversations) if placeholders else []
        )
    return next(iter(found), None)


def discard_if_unused(ledger: Ledger, session: Session) -> None:
    """Delete a session in which nothing was asked for or added."""
    with ledger.database.writing(session.account, durable=False) as db:
        if not _is_used(db, session):
            for table in ("runs", "conversations", "records", "holdbacks"):
                db.execute(f"DELETE FROM {table} WHERE session_id = ?", (session.id,))
            db.execute("DELETE FROM sessions WHERE id = ?", (session.id,))


def _is_used(db: Transaction, session: Session) -> bool:
    return any(
        db.execute(f"SELECT 1 FROM {table} WHERE session_id = ? LIMIT 1", (session.id,))
        for table in ("entries", "top_ups")
    )
