"""Reserve, then work, then settle. Each step is one committed transaction."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cachetools import LRUCache

from bats_policies.budget import Amounts, Budget, Gauge
from bats_policies.limits import USD
from bats_server.ledger import (
    counters,
    entries,
    holdbacks,
    holds,
    in_flight,
    introductions,
    notes,
    records,
    sessions,
)
from bats_server.ledger.database import Database, Transaction
from bats_server.ledger.entries import Entry, State, demand_of
from bats_server.ledger.holdbacks import Holdback
from bats_server.ledger.in_flight import BudgetSnapshot, Heartbeat
from bats_server.ledger.marks import PRICE_REMEDY
from bats_server.ledger.notes import Note, StoredNote
from bats_server.ledger.records import Record, RecordKind, digest
from bats_server.ledger.sessions import Caller, Session
from bats_server.settings.account import Account
from bats_server.storage.clock import wall_clock

_SESSIONS_REMEMBERED = 2000


class Ledger:
    """The operations that metering needs from the database.

    They block, and raise `LedgerError` on a fault. Without `keeps_text`, queries, URLs and remarks are left
    out of what is stored.
    """

    def __init__(
        self, database: Database, clock: Callable[[], int] = wall_clock, *, keeps_text: bool = True
    ) -> None:
        self.database = database
        self.clock = clock
        self.keeps_text = keeps_text
        self._running: set[int] = set()
        """The reservations that this process has made and not yet settled."""
        self._heartbeat = Heartbeat(database, lambda: self.clock())
        self._introduced: LRUCache[int, None] = LRUCache(_SESSIONS_REMEMBERED)
        self._introducing = threading.Lock()

    def resolve(self, caller: Caller) -> tuple[Session, Budget]:
        """Find or start the caller's session, and return it with its budget."""
        with self._resolving(caller) as (db, session, now):
            return session, counters.budget_of(db, caller.account, session, now)

    def snapshot(self, caller: Caller) -> BudgetSnapshot:
        """Find or start the caller's session, and return its budget with and without what is in flight."""
        with self._resolving(caller) as (db, session, now):
            return in_flight.snapshot(db, caller.account, session, self._running, now)

    @contextmanager
    def _resolving(self, caller: Caller) -> Iterator[tuple[Transaction, Session, int]]:
        """Find or start the caller's session. Yield the open transaction, the session and the time."""
        with self.database.writing(caller.account.name, durable=False) as db:
            now = self.clock()
            yield db, self._introduce(db, sessions.resolve(db, caller, now), caller), now

    def mint(self, caller: Caller) -> Session:
        """Start a session whose name is a new handle."""
        with self.database.writing(caller.account.name) as db:
            return self._introduce(db, sessions.mint(db, caller, self.clock()), caller)

    def _introduce(self, db: Transaction, session: Session, caller: Caller) -> Session:
        """Record who the session is for, unless this process lately has. Return the session."""
        with self._introducing:
            is_new = session.id not in self._introduced
            self._introduced[session.id] = None
        if is_new:
            introductions.record(db, session, caller, self.clock(), keeps_text=self.keeps_text)
        return session

    def reserve(
        self,
        account: Account,
        session: Session,
        batch: Sequence[Entry],
        holdback: Amounts | None = None,
        *,
        all_or_nothing: bool = False,
        ignore_time_limit: bool = False,
    ) -> tuple[list[Entry], Budget]:
        """Log the batch. An entry that asks to be reserved and does not fit comes back refused.

        No entry may reach into `holdback`. With `all_or_nothing`, a batch that does not fit whole comes back
        refused and is not logged, because the caller will ask again.
        """
        with self.database.writing(account.name) as db:
            now = self.clock()
            budget = counters.budget_of(db, account, session, now)
            free = (budget.without_time_limit() if ignore_time_limit else budget).after(holdback or {})
            if all_or_nothing and (blocker := free.blocker(demand_of(batch))):
                return [entry.refused_by(blocker) for entry in batch], budget
            logged = []
            charged: Counter[str] = Counter()
            for entry in batch:
                if entry.state is State.RESERVED:
                    entry = _admit(entry, account, free)
                budget, free = budget.after(entry.demand), free.after(entry.demand)
                charged.update(entry.demand)
                charged[counters.REFUSED] += entry.state is State.REFUSED
                entry_id = entries.insert(db, session.id, self.to_store(entry), now)
                logged.append(replace(entry, id=entry_id, at=now))
            counters.add(db, session, now, charged)
        reserved = [entry for entry in logged if entry.state is State.RESERVED]
        self._running.update(entry.id for entry in reserved)
        self._heartbeat.start(account.name, reserved)
        return logged, budget

    def settle(
        self, account: Account, session: Session, batch: Sequence[Entry], *, durable: bool = False
    ) -> Budget:
        """Replace each reservation with its outcome, and return the budget.

        Settling one a second time changes nothing. The write need not be durable: if it is lost, the
        reservation stays charged.
        """
        self._heartbeat.stop(batch)
        try:
            return self._settle(account, session, batch, durable)
        finally:
            self._running.difference_update(entry.id for entry in batch)

    def _settle(self, account: Account, session: Session, batch: Sequence[Entry], durable: bool) -> Budget:
        with self.database.writing(account.name, durable=durable) as db:
            for entry in batch:
                if (reserved := entries.reservation(db, session.id, entry.id)) is None:
                    continue
                entries.update(db, self.to_store(entry))
                reserved_at, demand = reserved
                counters.correct(db, session, reserved_at, demand, entry.demand)
                db.execute_many(
                    "INSERT INTO paid_pages (session_id, url_digest) VALUES (?, ?) ON CONFLICT DO NOTHING",
                    [(session.id, digest(url)) for url in entry.pages],
                )
            return counters.budget_of(db, account, session, self.clock())

    def notes_at(self, account: Account, anchors: Sequence[str]) -> list[StoredNote]:
        with self.database.reading() as db:
            return notes.find(db, account.name, anchors)

    def save_conversation(
        self, session: Session, new_notes: Mapping[str, Note], changes: Mapping[str, Holdback | None]
    ) -> None:
        """Store a conversation's notes and holdbacks. The reservation that follows makes them durable."""
        with self.database.writing(session.account, durable=False) as db:
            notes.save(db, session, new_notes, self.clock())
            holdbacks.save(db, session, changes, self.clock())

    def paid_pages(self, session: Session, urls: Iterable[str]) -> set[str]:
        """Return those of `urls` that the session has paid to read."""
        by_digest = {digest(url): url for url in urls}
        if not by_digest:
            return set()
        placeholders = ", ".join("?" * len(by_digest))
        with self.database.reading() as db:
            rows = db.execute(
                f"SELECT url_digest FROM paid_pages WHERE session_id = ? AND url_digest IN ({placeholders})",
                (session.id, *by_digest),
            )
        return {by_digest[found] for (found,) in rows}

    def entry(self, session: Session, entry_id: int) -> Entry | None:
        with self.database.reading() as db:
            return entries.get(db, session.id, entry_id)

    def entry_of_account(self, account: str, entry_id: int) -> tuple[Session, Entry] | None:
        with self.database.reading() as db:
            owner = "WHERE account = ? AND id = (SELECT session_id FROM entries WHERE id = ?)"
            for session in sessions.select(db, owner, account, entry_id):
                if entry := entries.get(db, session.id, entry_id):
                    return session, entry
        return None

    def holders(self, session: Session, limit: Gauge) -> Counter[str]:
        """Return how much of a limit a person could release, by the name of the session that holds it."""
        with self.database.reading() as db:
            return holds.holders(db, session, limit, self._running, self.clock())

    def log(self, session: Session) -> list[Entry]:
        with self.database.reading() as db:
            return entries.of_session(db, session.id)

    def record(self, session: Session, kind: RecordKind, question: str, body: dict[str, Any]) -> None:
        """Store a record under its question, unless the ledger keeps no text."""
        if self.keeps_text:
            with self.database.writing(session.account, durable=False) as db:
                records.insert(db, session.id, self.clock(), kind, question, body)

    def recall(self, session: Session, kind: RecordKind, question: str | None, newest: int) -> list[Record]:
        """Return the `newest` records of a kind, oldest first, for one question or for all."""
        with self.database.reading() as db:
            return records.select(db, session.id, kind, question, newest)

    def to_store(self, entry: Entry) -> Entry:
        """Return the entry without its text if the ledger keeps none.

        Its `note` can quote a query or a URL.
        """
        return entry if self.keeps_text else replace(entry, item="", note="")


def _admit(entry: Entry, account: Account, budget: Budget) -> Entry:
    """Return the entry as it is, or refused if it does not fit or has no price under a chosen dollar cap."""
    if blocker := budget.blocker(entry.demand):
        return entry.refused_by(blocker)
    has_no_price = entry.cost is None and not entry.held_usd
    if has_no_price and _has_a_chosen_dollar_cap(account, budget):
        remedy = entry.detail.get(PRICE_REMEDY) or "give one with --model-prices"
        return entry.free(
            State.REFUSED, f"{entry.model} has no known price, so no dollar cap can hold it; {remedy}"
        )
    return entry


def _has_a_chosen_dollar_cap(account: Account, budget: Budget) -> bool:
    periods = {gauge.period for gauge in budget.gauges if gauge.key == USD}
    if account.daily_is_default:
        periods.discard("daily")
    return bool(periods)
