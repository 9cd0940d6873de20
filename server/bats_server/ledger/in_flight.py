"""Reservations whose process keeps saying that it is alive. Others can wait for these to be settled."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from typing import NamedTuple

from bats_policies.budget import Budget, Gauge, amount_under
from bats_server.errors import LedgerError
from bats_server.ledger import counters, entries, holdbacks
from bats_server.ledger.database import Database, Transaction
from bats_server.ledger.entries import Entry
from bats_server.ledger.holdbacks import StoredHoldback
from bats_server.ledger.sessions import Session
from bats_server.settings.account import Account

HEARTBEAT_SECONDS = 2
DEAD_AFTER_MILLISECONDS = 10_000


class BudgetSnapshot(NamedTuple):
    """A session's budget at one moment, with what other conversations hold back."""

    session: Session
    with_in_flight: Budget
    without_in_flight: Budget
    holdbacks: tuple[StoredHoldback, ...] = ()


def snapshot(
    db: Transaction, account: Account, session: Session, running: Container[int], now: int
) -> BudgetSnapshot:
    """Take a snapshot. `running` are this process's reservations, alive even if the machine has slept."""
    budget = counters.budget_of(db, account, session, now)
    reserved: dict[str, Counter[str]] = defaultdict(Counter)
    for each in entries.with_heartbeats(db, account.name):
        if each.id in running or each.alive_at > now - DEAD_AFTER_MILLISECONDS:
            for period in counters.periods_of(each.session_id, each.at, session, now):
                reserved[period].update(each.demand)
    gauges = (
        Gauge(key, limit, used - amount_under(key, reserved[period]), period)
        for key, limit, used, period in budget.gauges
    )
    held_back = tuple(holdbacks.of_account(db, account.name, now))
    return BudgetSnapshot(session, budget, Budget(tuple(gauges), budget.spent), held_back)


class Heartbeat:
    """Marks this process's reservations as alive, from a thread that runs while there are any."""

    def __init__(self, database: Database, clock: Callable[[], int]) -> None:
        self._database = database
        self._clock = clock
        self._accounts: dict[int, str] = {}
        """The account of each reservation that is kept alive, by the entry's id."""
        self._lock = threading.Lock()
        self._is_beating = False

    def start(self, account: str, reserved: Iterable[Entry]) -> None:
        with self._lock:
            self._accounts.update((entry.id, account) for entry in reserved if entry.has_heartbeat)
            if self._accounts and not self._is_beating:
                self._is_beating = True
                threading.Thread(target=self._beat_while_needed, daemon=True).start()

    def stop(self, settled: Iterable[Entry]) -> None:
        with self._lock:
            for entry in settled:
                self._accounts.pop(entry.id, None)

    def _beat_while_needed(self) -> None:
        while True:
            time.sleep(HEARTBEAT_SECONDS)
            with self._lock:
                alive = dict(self._accounts)
                if not alive:
                    self._is_beating = False
                    return
            for account in set(alive.values()):
                with suppress(LedgerError), self._database.writing(account, durable=False) as db:
                    beats = [(self._clock(), each) for each in alive if alive[each] == account]
                    db.execute_many("UPDATE entries SET alive_at = ? WHERE id = ?", beats)
