"""Running sums of the log, so that admission never scans history."""

import json
from collections import Counter, defaultdict

from bats_policies.budget import Amounts, Budget, gauges_of
from bats_policies.limits import TIME, Limits
from bats_server.ledger import entries
from bats_server.ledger.database import Transaction
from bats_server.ledger.entries import Entry, utc_day
from bats_server.ledger.sessions import Session, lowest
from bats_server.settings.account import Account

REFUSED = "(refused)"
"""The key under which refusals are counted, for metrics. It is no tool, so no limit's glob may see it."""


def _scopes(session: Session, at: int) -> list[str]:
    """Return the counters that an entry adds to: its session's, day's, month's and any group's."""
    day, (group, slash, _) = utc_day(at), session.name.partition("/")
    return [f"session:{session.id}", f"day:{day}", f"month:{day[:7]}", *([f"group:{group}"] if slash else [])]


def add(db: Transaction, session: Session, at: int, amounts: Amounts) -> None:
    scopes = _scopes(session, at)
    db.execute_many(
        """INSERT INTO counters (account, scope, key, used) VALUES (?, ?, ?, ?)
        ON CONFLICT (scope, account, key) DO UPDATE SET used = counters.used + excluded.used""",
        [(session.account, scope, key, n) for scope in scopes for key, n in amounts.items() if n],
    )


def correct(db: Transaction, session: Session, charged_at: int, before: Amounts, after: Amounts) -> None:
    """Change what an entry counts for. That goes to the day that was charged, even after midnight."""
    if before != after:
        difference = Counter(after)
        difference.subtract(before)
        add(db, session, charged_at, difference)


def rebook(db: Transaction, session: Session, entry: Entry, changed: Entry) -> None:
    """Replace an entry, and correct the counters by the difference."""
    entries.update(db, changed)
    correct(db, session, entry.at, entry.demand, changed.demand)


def periods_of(session_id: int, at: int, session: Session | None, now: int) -> list[str]:
    """Return the periods of `session`'s caps that count an entry of the same account."""
    day, today = utc_day(at), utc_day(now)
    counts = {
        "": session and session.id == session_id,
        "daily": day == today,
        "monthly": day[:7] == today[:7],
    }
    return [period for period in counts if counts[period]]


def budget_of(db: Transaction, account: Account, session: Session, now: int) -> Budget:
    """Return the session's budget: its own limits and the account's caps, with top-ups and use."""
    own, day, month, *_ = scopes = _scopes(session, now)
    sums: dict[str, dict[str, int]] = defaultdict(dict)
    lowered: dict[str, int] = {}
    for scope, key, amount in db.execute(
        """SELECT scope, key, used FROM counters WHERE account = ? AND scope IN (?, ?, ?, ?)
        UNION ALL SELECT 'added', key, amount FROM top_ups WHERE session_id = ?
        UNION ALL SELECT 'added today', key, amount FROM daily_top_ups WHERE account = ? AND day = ?
        UNION ALL SELECT 'lowered', lowered, 0 FROM sessions WHERE id = ? AND lowered <> '{}'""",
        (session.account, own, day, month, scopes[-1], session.id, session.account, utc_day(now), session.id),
    ):
        if scope == "lowered":  # Read afresh: another request may have lowered the limits since.
            lowered = json.loads(key)
        elif key != REFUSED:
            sums[scope][key] = sums[scope].get(key, 0) + amount
    # The limits are this server's own: another one that shares the session may be set differently.
    limits = raised(lowest(account.budget, lowered), sums["added"])
    elapsed = max((session.closed_at or now) - session.started_at, 0)
    sums[own][TIME] = min(elapsed, limits.get(TIME, 0))
    return Budget(
        gauges_of(limits, sums[own])
        + gauges_of(raised(account.daily, sums["added today"]), sums[day], "daily")
        + gauges_of(account.monthly, sums[month], "monthly")
        + gauges_of(account.group, sums[scopes[-1]], "group"),
        sums[own],
    )


def raised(limits: Limits, added: Amounts) -> Limits:
    """Return the limits with top-ups added. A top-up for a key that has no limit changes nothing."""
    return {key: limit + added.get(key, 0) for key, limit in limits.items()}


def of_accounts(db: Transaction, account: str | None, now: int) -> list[tuple[str, str, str, int]]:
    """Return rows of account, `day` or `month`, key and use, for one account or for all."""
    day, (clause, values) = utc_day(now), ("AND account = ?", [account]) if account else ("", [])
    rows = db.execute(
        f"SELECT account, scope, key, used FROM counters WHERE scope IN (?, ?) {clause}",
        (f"day:{day}", f"month:{day[:7]}", *values),
    )
    return [(name, scope.partition(":")[0], key, used) for name, scope, key, used in rows]
