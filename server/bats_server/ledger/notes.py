"""The budget notes that the gateway has put into conversations. They hold no text but our own."""

from collections.abc import Sequence
from typing import NamedTuple

from bats_server.ledger.database import Transaction

_PER_QUERY = 500


class Note(NamedTuple):
    text: str
    stage: str
    """A level, or the mark of a last turn."""
    funds: str
    """Stands for the session and its limits, so it changes with a top-up."""


def find(db: Transaction, account: str, anchors: Sequence[str]) -> dict[str, Note]:
    found: dict[str, Note] = {}
    for start in range(0, len(anchors), _PER_QUERY):
        some = anchors[start : start + _PER_QUERY]
        marks = ", ".join("?" * len(some))
        query = f"SELECT anchor, text, stage, funds FROM notes WHERE account = ? AND anchor IN ({marks})"
        found |= {anchor: Note(*note) for anchor, *note in db.execute(query, (account, *some))}
    return found


def replace(db: Transaction, account: str, anchor: str, note: Note | None) -> None:
    db.execute("DELETE FROM notes WHERE account = ? AND anchor = ?", (account, anchor))
    if note:
        db.execute(
            "INSERT INTO notes (account, anchor, text, stage, funds) VALUES (?, ?, ?, ?, ?)",
            (account, anchor, *note),
        )
