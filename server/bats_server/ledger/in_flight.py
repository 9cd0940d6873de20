"""Reservations whose process keeps saying that it is alive. Others can wait for these to be settled."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bats_policies.budget import Budget, Gauge, amount_under
from bats_server.ledger import counters, entries
from bats_server.ledger.database import Transaction
from bats_server.ledger.sessions import Session
from bats_server.settings.account import Account

HEARTBEAT_SECONDS = 2
_DEAD_AFTER_MILLISECONDS = 10_000


class BudgetSnapshot(NamedTuple):
    with_in_flight: Budget
    without_in_flight: Budget
    """As it would be without the reservations that are in flight."""


def snapshot(db: Transaction, account: Account, session: Session, now: int) -> BudgetSnapshot:
    budget = counters.budget_of(db, account, session, now)
    today = entries.utc_day(now)
    in_flight: dict[str, Counter[str]] = {period: Counter() for period in ("", "daily", "monthly", "group")}
    for session_id, day, demand in entries.alive_since(db, account.name, now - _DEAD_AFTER_MILLISECONDS):
        is_within = {"": session_id == session.id, "daily": day == today, "monthly": day[:7] == today[:7]}
        for period in filter(is_within.get, is_within):
            in_flight[period].update(demand)
    gauges = (
        Gauge(key, limit, used - amount_under(key, in_flight[period]), period)
        for key, limit, used, period in budget.gauges
    )
    return BudgetSnapshot(budget, Budget(tuple(gauges), budget.spent))


def keep_alive(db: Transaction, entry_ids: Sequence[int], now: int) -> None:
    db.execute_many("UPDATE entries SET alive_at = ? WHERE id = ?", [(now, each) for each in entry_ids])
