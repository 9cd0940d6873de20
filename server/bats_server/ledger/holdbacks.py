"""What each conversation at work needs for its final answer.

No cap counts a holdback. The gateway reads them, in every process, to land each conversation in time.
"""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from bats_policies.budget import Amounts
from bats_policies.limits import TOKENS, USD
from bats_server.ledger.database import Transaction
from bats_server.ledger.sessions import Session


class Holder(StrEnum):
    """The kind of agent that a holdback is for."""

    MAIN = "main"
    """The agent whose answer a person is waiting for."""
    IDLE_MAIN = "idle"
    """A main agent that has answered, and that its sub-agents may wake again."""
    OTHER = "other"


class Holdback(NamedTuple):
    """The money and tokens that one conversation keeps for its final answer, until `expires_at`."""

    amounts: Amounts
    holder: Holder
    expires_at: int


class StoredHoldback(NamedTuple):
    """A holdback that has not expired, with the session and the conversation that it belongs to."""

    session_id: int
    conversation: str
    amounts: Amounts
    holder: Holder


def of_account(db: Transaction, account: str, now: int) -> list[StoredHoldback]:
    rows = db.execute(
        """SELECT session_id, conversation, usd, tokens, holder FROM holdbacks
        WHERE account = ? AND expires_at > ?""",
        (account, now),
    )
    return [
        StoredHoldback(session_id, conversation, {USD: usd, TOKENS: tokens}, Holder(holder))
        for session_id, conversation, usd, tokens, holder in rows
    ]


def save(db: Transaction, session: Session, changes: Mapping[str, Holdback | None], now: int) -> None:
    """Set each conversation's holdback, or delete it if the value is None. Expired ones are deleted too."""
    for conversation, holdback in changes.items():
        key = (session.account, session.id, conversation)
        db.execute(
            """DELETE FROM holdbacks
            WHERE account = ? AND ((session_id = ? AND conversation = ?) OR expires_at <= ?)""",
            (*key, now),
        )
        if holdback:
            amounts = (holdback.amounts.get(measure, 0) for measure in (USD, TOKENS))
            db.execute(
                """INSERT INTO holdbacks (account, session_id, conversation, usd, tokens, holder, expires_at)
                VALUES (?, ?, ?, ?, ?, ?, ?)""",
                (*key, *amounts, holdback.holder.value, holdback.expires_at),
            )
