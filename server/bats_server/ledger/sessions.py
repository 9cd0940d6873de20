"""Sessions: which one a call belongs to, and what its limits are."""

import json
import re
import secrets
import shlex
from dataclasses import dataclass, field, replace
from enum import StrEnum

from bats_policies.limits import Limits
from bats_server.errors import CallError
from bats_server.ledger.database import Row, Transaction
from bats_server.settings.account import LOCAL_ACCOUNT, Account

IDLE_MILLISECONDS = 30 * 60 * 1000
HANDLE_MILLISECONDS = 24 * 60 * 60 * 1000
_FOLLOWED_BY = "followed by "
# Recording every call of a burst would add a disk write to each.
_LAST_SEEN_PRECISION_MILLISECONDS = 1000


class Origin(StrEnum):
    """How a session is found: by name, by handle, by conversation, or as a client's running one."""

    NAMED = "named"
    HANDLE = "handle"
    CONVERSATION = "conversation"
    RUNNING = "running"


class UnknownHandleError(CallError):
    def __init__(self) -> None:
        super().__init__(
            "That session handle is unknown, closed or expired. Leave `session` out unless you have one."
        )


@dataclass(frozen=True)
class Caller:
    """Everything that a request says about which account and session it belongs to."""

    account: Account
    named_session: str = ""
    handle: str = ""
    conversation: str = ""
    client: str = ""
    task: str = ""
    """The command or the question that it works on, for a person to know the session by."""
    lowered: Limits = field(default_factory=dict)
    shares_the_session: bool = False
    """Whether a server with further limits may use it too. Those stay on record, to be topped up."""

    @property
    def source(self) -> str:
        """Return what an unnamed session is found by: the conversation, or else the client."""
        return self.conversation or self.client


@dataclass(frozen=True)
class Session:
    """A session as it is stored.

    `configured` are the server's limits, and `lowered` those that requests set.
    """

    id: int
    account: str
    name: str
    origin: Origin
    configured: Limits
    lowered: Limits
    started_at: int
    last_seen_at: int
    closed_at: int | None

    @property
    def limits(self) -> Limits:
        """Return the limits before top-ups."""
        return lowest(self.configured, self.lowered)

    def ended_at(self, now: int) -> int | None:
        """Return when the session was closed or expired, or None if it is still open."""
        expiry = {
            Origin.RUNNING: self.last_seen_at + IDLE_MILLISECONDS,
            Origin.HANDLE: self.started_at + HANDLE_MILLISECONDS,
        }.get(self.origin)
        if self.closed_at is None and expiry is not None and expiry <= now:
            return expiry
        return self.closed_at


_SELECT = """SELECT id, account, name, origin, configured, lowered, started_at, last_seen_at, closed_at
    FROM sessions"""


def resolve(db: Transaction, caller: Caller, now: int) -> Session:
    """Find or start the caller's session.

    It is the first of these that applies: the pinned session, the named one, that of the handle, that of the
    caller's last handle, the conversation's, and the client's running session.
    """
    account = caller.account
    if name := account.pinned_session or caller.named_session:
        session = _find_open(db, account.name, now, "name = ?", name)
        session = session or _start(db, account, name, Origin.NAMED, name, now)
    elif caller.handle:
        session = _find_open(db, account.name, now, "origin = ? AND name = ?", Origin.HANDLE, caller.handle)
        if session is None:
            raise UnknownHandleError
        _follow(db, session, caller)
    elif session := _followed(db, caller, now):
        _follow(db, session, caller)
    else:
        origin = Origin.CONVERSATION if caller.conversation else Origin.RUNNING
        session = _find_open(db, account.name, now, "origin = ? AND source = ?", origin, caller.source)
        session = session or _start(db, account, _new_name(caller.client), origin, caller.source, now)
    return _record_visit(db, session, caller, now)


def mint(db: Transaction, caller: Caller, now: int) -> Session:
    """Start a session whose name is a new handle, and send the caller's later calls to it."""
    handle = f"bats-{secrets.token_hex(16)}"
    session = _start(db, caller.account, handle, Origin.HANDLE, handle, now)
    _follow(db, session, caller)
    return session


def _follow(db: Transaction, session: Session, caller: Caller) -> None:
    """Make this the one handle that the caller's calls go to when they leave the handle out."""
    mark = _FOLLOWED_BY + caller.source
    db.execute(
        """UPDATE sessions SET source = name
        WHERE account = ? AND origin = ? AND source = ? AND closed_at IS NULL AND id <> ?""",
        (session.account, Origin.HANDLE.value, mark, session.id),
    )
    db.execute("UPDATE sessions SET source = ? WHERE id = ? AND source <> ?", (mark, session.id, mark))


def _followed(db: Transaction, caller: Caller, now: int) -> Session | None:
    """Return the session of the caller's last handle, unless it has been idle too long.

    It is also looked for by the client's name, because some hosts name their conversation in a tool call but
    not when they fetch a prompt.
    """
    marks = (_FOLLOWED_BY + caller.source, _FOLLOWED_BY + caller.client)
    newest = "origin = ? AND source IN (?, ?) ORDER BY id DESC"
    session = _find_open(db, caller.account.name, now, newest, Origin.HANDLE, *marks)
    return session if session and now - session.last_seen_at < IDLE_MILLISECONDS else None


def get(db: Transaction, session_id: int) -> Session:
    [session] = select(db, "WHERE id = ?", session_id)
    return session


def select(db: Transaction, clauses: str, *values: object) -> list[Session]:
    return [_from_row(row) for row in db.execute(f"{_SELECT} {clauses}", values)]


def close(db: Transaction, session_id: int, at: int) -> None:
    db.execute("UPDATE sessions SET closed_at = ? WHERE id = ? AND closed_at IS NULL", (at, session_id))


def _find_open(db: Transaction, account: str, now: int, where: str, *values: str) -> Session | None:
    """Return the first open session that matches, and close the expired ones that come before it."""
    for session in select(
        db, f"WHERE account = ? AND closed_at IS NULL AND {where}", account, *map(str, values)
    ):
        if (ended_at := session.ended_at(now)) is None:
            return session
        close(db, session.id, ended_at)
    return None


def _start(db: Transaction, account: Account, name: str, origin: Origin, source: str, now: int) -> Session:
    [(session_id,)] = db.execute(
        """INSERT INTO sessions (account, name, origin, source, configured, lowered, started_at, last_seen_at)
        VALUES (?, ?, ?, ?, ?, '{}', ?, ?) RETURNING id""",
        (account.name, name, origin.value, source, json.dumps(account.budget), now, now),
    )
    return get(db, session_id)


def _record_visit(db: Transaction, session: Session, caller: Caller, now: int) -> Session:
    """Store the time of a request and its limits.

    A lowered limit is kept, so no later request can lift it.
    """
    configured, lowered = caller.account.budget, lowest(session.lowered, caller.lowered)
    if caller.shares_the_session and configured.items() <= session.configured.items():
        configured = session.configured
    is_unchanged = (configured, lowered) == (session.configured, session.lowered)
    if is_unchanged and now - session.last_seen_at < _LAST_SEEN_PRECISION_MILLISECONDS:
        return session
    db.execute(
        "UPDATE sessions SET configured = ?, lowered = ?, last_seen_at = ? WHERE id = ?",
        (json.dumps(configured), json.dumps(lowered), now, session.id),
    )
    return replace(session, configured=configured, lowered=lowered)


def lowest(first: Limits, second: Limits) -> Limits:
    return {**first, **{key: min(amount, first.get(key, amount)) for key, amount in second.items()}}


def _new_name(client: str) -> str:
    slug = re.sub(r"[^a-z0-9]+", "-", client.lower())[:24].strip("-")
    return f"{slug or 'session'}-{secrets.token_hex(5)}"


def _from_row(row: Row) -> Session:
    session_id, account, name, origin, configured, lowered, *times = row
    return Session(
        session_id, account, name, Origin(origin), json.loads(configured), json.loads(lowered), *times
    )


def sessions_command(account: str, *words: str) -> str:
    """Return a `bats-mcp sessions` command for the account, which a person can paste."""
    option = [] if account == LOCAL_ACCOUNT else ["--account", account]
    return shlex.join(["bats-mcp", "sessions", *words, *option])
