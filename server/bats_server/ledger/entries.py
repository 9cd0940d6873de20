"""The log: one entry for each query, URL or model request, admitted or not."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import NamedTuple

from bats_policies.budget import Gauge, tool_key
from bats_policies.limits import TOKENS, TOTAL, USD
from bats_policies.loose_json import encodable
from bats_policies.usage import Usage
from bats_server.errors.redaction import redact
from bats_server.ledger.database import Row, Transaction
from bats_server.ledger.marks import LIMIT, TURN

_MAX_TEXT_CHARS = 2_000
_EPOCH = date(1970, 1, 1).toordinal()


class State(StrEnum):
    """Where an entry stands. The values are stored."""

    RESERVED = "reserved"
    """Admitted and not yet settled. It stays charged if its process dies."""
    DONE = "done"
    CANCELLED = "cancelled"
    """Cut short after it was admitted, and still charged."""
    FAILED = "failed"
    """Our provider did not serve it."""
    REFUSED = "refused"
    INVALID = "invalid"
    DUPLICATE = "duplicate"
    RELEASED = "released"
    """Freed by a person. If its process was alive after all, its settlement still counts."""


@dataclass(frozen=True)
class Entry:
    """One query, URL or model request, with its state and what it costs or holds.

    Money is in nano-dollars, and `at` in milliseconds since the epoch.
    """

    tool: str
    item: str = ""
    state: State = State.RESERVED
    units: int = 0
    pooled: bool = False
    """Whether its units count towards `total`."""
    cost: int | None = 0
    """The known cost, or None if it is unknown."""
    held_usd: int = 0
    """The worst case, or an estimate, of what is not known. Caps count it; bills do not."""
    held_tokens: int = 0
    usage: Usage = Usage()
    provider: str = ""
    model: str = ""
    note: str = ""
    detail: Mapping[str, object] = field(default_factory=dict)
    id: int = 0
    at: int = 0

    pages: tuple[str, ...] = ()
    """URLs that settling this entry marks as paid for. Not a column."""
    blocker: Gauge | None = None
    """The limit that refused it. Not a column."""
    has_heartbeat: bool = False
    """Whether its process marks it as alive until it is settled. It is not read back from the ledger."""

    @cached_property
    def demand(self) -> dict[str, int]:
        """Return what the entry adds to the counters."""
        usd, tokens = (self.cost or 0) + self.held_usd, self.usage.total + self.held_tokens
        return _demand(self.tool, self.units, self.pooled, usd, tokens)

    @property
    def releasable(self) -> dict[str, int]:
        """Return the part of the demand that is not known to be spent."""
        if self.state is State.RESERVED:
            return self.demand
        return _demand(self.tool, 0, False, self.held_usd, self.held_tokens)

    def done(self, note: str = "") -> "Entry":
        return replace(self, state=State.DONE, note=note)

    def used(self, usage: Usage, cost: int | None) -> "Entry":
        """Return the entry as done, with its real usage. Money stays held only if the cost is unknown."""
        held_usd = self.held_usd if cost is None else 0
        return replace(self, state=State.DONE, usage=usage, cost=cost, held_usd=held_usd, held_tokens=0)

    def free(self, state: State, note: str) -> "Entry":
        """Return the entry in another state, charging and holding nothing."""
        return replace(self, state=state, note=note, units=0, cost=0, held_usd=0, held_tokens=0)

    def refused_by(self, blocker: Gauge) -> "Entry":
        refused = self.free(State.REFUSED, f"over the {blocker.name} limit")
        return replace(refused, blocker=blocker, detail={**self.detail, LIMIT: blocker.name})

    def failed(self, note: str, *, maybe_billed: bool) -> "Entry":
        """Return the entry as failed, with its units given back.

        If it is `maybe_billed`, its money and tokens stay held, and the money counts as an unknown cost.
        """
        failed, at_stake = self.free(State.FAILED, note), self.demand.get(USD, 0)
        if not maybe_billed:
            return failed
        cost = None if at_stake else self.cost
        return replace(failed, cost=cost, held_usd=at_stake, held_tokens=self.held_tokens)


def demand_of(batch: Iterable[Entry]) -> Counter[str]:
    return sum((Counter(entry.demand) for entry in batch), Counter[str]())


def _demand(tool: str, units: int, pooled: int, usd: int, tokens: int) -> dict[str, int]:
    amounts = {tool_key(tool): units, TOTAL: units * pooled, USD: usd, TOKENS: tokens}
    return {key: amount for key, amount in amounts.items() if amount}


_COLUMNS = (
    *("tool", "state", "units", "pooled", "cost", "held_usd", "held_tokens"),
    *("input_tokens", "cached_tokens", "output_tokens", "provider", "model", "item", "note", "detail"),
)
_INSERT = f"""INSERT INTO entries (session_id, at, day, alive_at, {", ".join(_COLUMNS)})
    VALUES (?, ?, ?, ?{", ?" * len(_COLUMNS)}) RETURNING id"""
_UPDATE = f"UPDATE entries SET {', '.join(f'{column} = ?' for column in _COLUMNS)} WHERE id = ?"
_DEMAND = "tool, units, pooled, coalesce(cost, 0) + held_usd, held_tokens"
_FIELDS = f"id, at, {', '.join(_COLUMNS)}"
_SELECT = f"SELECT {_FIELDS} FROM entries WHERE session_id = ?"
_OF_ACCOUNT = "(SELECT account FROM sessions WHERE id = session_id) = ?"
# Each is worded exactly as the condition of its index, or the index would not be used.
_IS_HELD = "(state = 'reserved' OR held_usd > 0 OR held_tokens > 0)"
IS_PROVISIONAL = """detail LIKE '%"provisional": %'"""


def utc_day(at: int) -> str:
    return _day_numbered(at // 86_400_000)


@lru_cache(maxsize=8)
def _day_numbered(number: int) -> str:
    return date.fromordinal(_EPOCH + number).isoformat()


def storable(text: str) -> str:
    """Return the text without secrets, and without the characters that an engine would refuse."""
    return encodable(redact(text).replace("\0", ""))


def insert(db: Transaction, session_id: int, entry: Entry, now: int) -> int:
    alive_at = now if entry.has_heartbeat else None
    [(entry_id,)] = db.execute(_INSERT, (session_id, now, utc_day(now), alive_at, *_to_row(entry)))
    return int(entry_id)


def update(db: Transaction, entry: Entry) -> None:
    db.execute(_UPDATE, (*_to_row(entry), entry.id))


def get(db: Transaction, session_id: int, entry_id: int) -> Entry | None:
    return next(map(_from_row, db.execute(f"{_SELECT} AND id = ?", (session_id, entry_id))), None)


def reservation(db: Transaction, session_id: int, entry_id: int) -> tuple[int, dict[str, int]] | None:
    """Return when an entry was reserved and its demand, or None if it is settled or unknown."""
    rows = db.execute(
        f"""SELECT at, {_DEMAND} FROM entries
        WHERE id = ? AND session_id = ? AND state IN ('reserved', 'released')""",
        (entry_id, session_id),
    )
    return (rows[0][0], _demand(*rows[0][1:])) if rows else None


def held(db: Transaction, account: str) -> list[tuple[int, Entry]]:
    """Return the session id and the entry, for each of the account's entries that holds something."""
    return _select_with_session_ids(db, f"{_IS_HELD} AND {_OF_ACCOUNT}", account)


def provisional(db: Transaction) -> list[tuple[int, Entry]]:
    """Return the session id and the entry, for each entry whose price is provisional."""
    return _select_with_session_ids(db, IS_PROVISIONAL)


def _select_with_session_ids(db: Transaction, condition: str, *values: object) -> list[tuple[int, Entry]]:
    rows = db.execute(f"SELECT session_id, {_FIELDS} FROM entries WHERE {condition}", values)
    return [(row[0], _from_row(row[1:])) for row in rows]


class OpenReservation(NamedTuple):
    """A reservation that is not settled yet. `alive_at` is the time of its last heartbeat."""

    id: int
    session_id: int
    at: int
    alive_at: int
    demand: dict[str, int]


def with_heartbeats(db: Transaction, account: str) -> list[OpenReservation]:
    """Return the account's open reservations that have had a heartbeat, however long ago."""
    rows = db.execute(
        f"""SELECT id, session_id, at, alive_at, {_DEMAND} FROM entries
        WHERE alive_at > 0 AND state = 'reserved' AND {_OF_ACCOUNT}""",
        (account,),
    )
    return [OpenReservation(row[0], row[1], row[2], row[3], _demand(*row[4:])) for row in rows]


def of_session(db: Transaction, session_id: int) -> list[Entry]:
    return [_from_row(row) for row in db.execute(f"{_SELECT} ORDER BY id", (session_id,))]


def _to_row(entry: Entry) -> Row:
    texts = (entry.provider, entry.model, entry.item, entry.note)
    return (
        storable(entry.tool),
        entry.state.value,
        *(entry.units, int(entry.pooled), entry.cost, entry.held_usd, entry.held_tokens),
        *(entry.usage.input, entry.usage.cached, entry.usage.output),
        *(storable(text)[:_MAX_TEXT_CHARS] for text in texts),
        storable(json.dumps(entry.detail)) if entry.detail else "",
    )


def _from_row(row: Row) -> Entry:
    values = dict(zip(("id", "at", *_COLUMNS), row, strict=True))
    values["state"] = State(values["state"])
    values["pooled"] = bool(values["pooled"])
    values["detail"] = json.loads(values["detail"] or "{}")
    tokens = (values.pop(f"{kind}_tokens") for kind in ("input", "cached", "output"))
    values["usage"] = replace(
        Usage(*tokens), cache_writes=values["detail"].get(TURN, {}).get("cache_writes", 0)
    )
    return Entry(**values)
