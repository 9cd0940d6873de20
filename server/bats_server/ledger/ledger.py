"""Reserve, then work, then settle. Each step is one committed transaction."""

import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bats_policies.block import label
from bats_policies.budget import Budget
from bats_server.ledger import counters, entries, sessions
from bats_server.ledger.database import Database, Transaction
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.sessions import Account, Caller, Session


def wall_clock() -> int:
    return time.time_ns() // 1_000_000


class Ledger:
    def __init__(self, database: Database, clock: Callable[[], int] = wall_clock) -> None:
        self.database = database
        self.clock = clock

    def resolve(self, caller: Caller) -> tuple[Session, Budget]:
        with self.database.writing(caller.account.name) as db:
            now = self.clock()
            session = sessions.resolve(db, caller, now)
            return session, counters.budget_of(db, caller.account, session, now)

    def mint(self, account: Account) -> Session:
        with self.database.writing(account.name) as db:
            return sessions.mint(db, account, self.clock())

    def reserve(
        self, account: Account, session: Session, batch: Sequence[Entry]
    ) -> tuple[list[Entry], Budget]:
        """Logs the whole batch. An entry that asks to be reserved and does not fit comes back refused."""
        with self.database.writing(account.name) as db:
            now = self.clock()
            budget = self._budget(db, account, session, now)
            logged = []
            charged: Counter[str] = Counter()
            for entry in batch:
                if entry.state is State.RESERVED and (blocker := budget.blocker(entry.demand)):
                    refused = entry.free(State.REFUSED, f"over the {label(blocker)} budget")
                    entry = replace(refused, blocker=blocker)
                budget = budget.after(entry.demand)
                charged.update(entry.demand)
                logged.append(entries.insert(db, session.id, entry, now))
            counters.add(db, session, now, charged)
            return logged, budget

    def settle(self, account: Account, session: Session, batch: Sequence[Entry]) -> Budget:
        """Replaces each reservation with its outcome. Settling one a second time changes nothing."""
        with self.database.writing(account.name) as db:
            for entry in batch:
                reserved = entries.get(db, session.id, entry.id)
                if reserved is None or reserved.state is not State.RESERVED:
                    continue
                entries.update(db, entry)
                change = Counter(entry.demand)
                change.subtract(reserved.demand)
                # The difference belongs to the day that was charged, even if midnight has passed since.
                counters.add(db, session, reserved.at, change)
                db.execute_many(
                    "INSERT INTO paid_pages (session_id, url_digest) VALUES (?, ?) ON CONFLICT DO NOTHING",
                    [(session.id, _digest(url)) for url in entry.pages],
                )
            return self._budget(db, account, session, self.clock())

    def paid_pages(self, session: Session, urls: Iterable[str]) -> set[str]:
        """Those of `urls` that the session has paid to read."""
        by_digest = {_digest(url): url for url in urls}
        if not by_digest:
            return set()
        marks = ", ".join("?" * len(by_digest))
        with self.database.reading() as db:
            rows = db.execute(
                f"SELECT url_digest FROM paid_pages WHERE session_id = ? AND url_digest IN ({marks})",
                (session.id, *by_digest),
            )
        return {by_digest[digest] for (digest,) in rows}

    def _budget(self, db: Transaction, account: Account, session: Session, now: int) -> Budget:
        # Read the session afresh: another request may have lowered its limits.
        return counters.budget_of(db, account, sessions.get(db, session.id), now)


def _digest(url: str) -> str:
    return hashlib.sha256(url.encode("utf-8", "replace")).hexdigest()[:32]
