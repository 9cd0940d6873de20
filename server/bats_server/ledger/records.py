"""What a session found and decided: the text that it retrieved, its plans, verdicts and choices."""

import hashlib
import json
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from bats_policies.selection import canonical
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import storable


class RecordKind(StrEnum):
    """What a record holds. The values are stored."""

    INTRODUCTION = "introduction"
    OFFER = "offer"
    EVIDENCE = "evidence"
    QUESTION = "question"
    PLAN = "plan"
    PROPOSAL = "proposal"
    VERDICT = "verdict"
    BALLOT = "ballot"
    CHOICE = "choice"


@dataclass(frozen=True)
class Record:
    """One stored record: its time and its JSON body."""

    at: int
    body: dict[str, Any]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:32]


def insert(
    db: Transaction, session_id: int, at: int, kind: RecordKind, question: str, body: dict[str, Any]
) -> None:
    stored = json.dumps({"question": question, **body} if question else body, ensure_ascii=False)
    db.execute(
        "INSERT INTO records (session_id, at, kind, question_digest, body) VALUES (?, ?, ?, ?, ?)",
        (session_id, at, kind.value, digest(canonical(question)), storable(stored)),
    )


def select(
    db: Transaction, session_id: int, kind: RecordKind, question: str | None, newest: int
) -> list[Record]:
    """Return the `newest` records of a kind, oldest first.

    With no question, those of every question count.
    """
    clause, values = (
        ("", []) if question is None else ("AND question_digest = ?", [digest(canonical(question))])
    )
    rows = db.execute(
        f"SELECT at, body FROM records WHERE session_id = ? AND kind = ? {clause} ORDER BY id DESC LIMIT ?",
        (session_id, kind.value, *values, newest),
    )
    return [Record(at, json.loads(body)) for at, body in reversed(rows)]
