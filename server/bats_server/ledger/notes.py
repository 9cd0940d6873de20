"""The budget notes that the gateway has put into conversations. They hold no text but our own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bats_server.ledger.database import Transaction
from bats_server.ledger.sessions import Session

_ANCHORS_PER_QUERY = 500


class Note(NamedTuple):
    """A budget message to a model, with what is needed to decide whether the next turn needs another."""

    text: str = ""
    """The message. It is empty where a session sent no note, so that it does not replay another session's."""
    stage: str = ""
    """The budget's level, or the word for a last turn or an announcement."""
    funds: str = ""
    """Identifies the session and its limits, so it changes with a top-up."""
    max_output: int = 0
    """The short output cap that the model was told of, if any."""
    is_text_block: bool = False
    """Whether it is replayed in a text block after Anthropic's tool results, where format 2 put notes."""


class StoredNote(NamedTuple):
    """A note with its session and its anchor, which identifies its place in a conversation."""

    anchor: str
    session_id: int
    at: int
    note: Note


def find(db: Transaction, account: str, anchors: Sequence[str]) -> list[StoredNote]:
    """Return the notes that any of the account's sessions put at these anchors."""
    found = []
    for start in range(0, len(anchors), _ANCHORS_PER_QUERY):
        some = anchors[start : start + _ANCHORS_PER_QUERY]
        query = f"""SELECT anchor, session_id, at, text, stage, funds, max_output, is_text_block FROM notes
            WHERE account = ? AND anchor IN ({", ".join("?" * len(some))})"""
        for anchor, session_id, at, *fields, is_text_block in db.execute(query, (account, *some)):
            note = Note(*fields)._replace(is_text_block=bool(is_text_block))
            found.append(StoredNote(anchor, session_id, at, note))
    return found


def save(db: Transaction, session: Session, notes: Mapping[str, Note], now: int) -> None:
    db.execute_many(
        """INSERT INTO notes (account, anchor, session_id, at, text, stage, funds, max_output, is_text_block)
        VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (account, anchor, session_id) DO UPDATE SET
        at = excluded.at, text = excluded.text, stage = excluded.stage, funds = excluded.funds,
        max_output = excluded.max_output, is_text_block = excluded.is_text_block""",
        [
            (session.account, anchor, session.id, now, *note[:-1], int(note.is_text_block))
            for anchor, note in notes.items()
        ],
    )
