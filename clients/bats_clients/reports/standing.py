"""Where an account stands now: its caps, its open sessions, and what is held."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from bats_clients.evaluation.sealing import SEALED_PREFIX
from bats_clients.hosts.installed import installed_entries
from bats_clients.reports.terminal import timestamp
from bats_policies.budget import Budget, Gauge, gauges_of
from bats_policies.limits import USD, Limits, format_limits
from bats_policies.money import to_dollars
from bats_server.face.errors import BatsError
from bats_server.face.ledger import Introduction, Ledger, Session, admin, budget_json
from bats_server.face.settings import LOCAL_ACCOUNT, Settings

PERIODS = ("daily", "monthly")
_SESSIONS_LOOKED_AT = 200


@dataclass(frozen=True)
class SessionView:
    session: Session
    budget: Budget
    introduction: Introduction
    is_open: bool
    held_calls: int
    held_usd: int

    @classmethod
    def of_each(cls, ledger: Ledger, sessions: Iterable[tuple[Session, Budget]]) -> list["SessionView"]:
        held_in, views = cache(partial(admin.held, ledger)), []
        for session, budget in sessions:
            introduction, held = admin.introduction_of(ledger, session), held_in(session.account)
            if session.name.startswith(SEALED_PREFIX):
                introduction = introduction._replace(task="")
            own = [entry for session_id, entry in held if session_id == session.id]
            is_open, held_usd = session.ended_at(ledger.clock()) is None, sum(entry.held_usd for entry in own)
            views.append(cls(session, budget, introduction, is_open, len(own), held_usd))
        return views

    @property
    def state(self) -> str:
        return "open" if self.is_open else "closed"

    def to_json(self) -> dict[str, Any]:
        status = budget_json(self.budget)
        return {
            "session": self.session.name,
            "account": self.session.account,
            "host": self.introduction.host,
            "task": self.introduction.task,
            "state": self.state,
            "started_at": timestamp(self.session.started_at),
            "last_seen_at": timestamp(self.session.last_seen_at),
            **{name: status[name] for name in ("level", "limits", "spent")},
            "held": {"calls": self.held_calls, "usd": to_dollars(self.held_usd)},
        }


class _Source(NamedTuple):
    name: str
    period: str
    limits: Limits


@dataclass(frozen=True)
class Standing:
    caps: Budget
    spent: dict[str, int]
    """Money by period, whether or not it is capped."""
    notes: list[str]
    sessions: list[SessionView]
    """Those that are open or hold something, the latest first."""

    @classmethod
    def of(cls, ledger: Ledger, settings: Settings, account: str | None) -> "Standing":
        account = account or LOCAL_ACCOUNT
        recent = SessionView.of_each(ledger, admin.recent_sessions(ledger, _SESSIONS_LOOKED_AT, account))
        use, sources = admin.account_use(ledger, account), list(_sources(settings, recent, account))
        caps: tuple[Gauge, ...] = ()
        notes = []
        for period in PERIODS:
            first, *others = [each for each in sources if each.period == period] or [
                _Source("", period, getattr(settings, period))
            ]
            caps += gauges_of(first.limits, use[period], period)
            differing = {each.name: each.limits for each in others if each.limits != first.limits}
            notes += [
                f"This {period} cap is that of {first.name}; {name} has {format_limits(limits)}."
                for name, limits in differing.items()
            ]
        budget = admin.with_holds(ledger, Budget(caps), account)
        spent = {each: use[each].get(USD, 0) - budget.held.get(each, {}).get(USD, 0) for each in PERIODS}
        return cls(budget, spent, notes, [each for each in recent if each.is_open or each.held_calls])

    def to_json(self) -> dict[str, Any]:
        caps, held = budget_json(self.caps), sum(each.held_usd for each in self.sessions)
        return {
            **{period: caps[period] for period in PERIODS},
            "spent_usd": {period: to_dollars(amount) for period, amount in self.spent.items()},
            "held_usd": to_dollars(held),
            "notes": self.notes,
            "sessions": [each.to_json() for each in self.sessions],
        }


def _sources(settings: Settings, recent: list[SessionView], account: str) -> Iterator[_Source]:
    """Caps belong to servers and not to the ledger, so several can disagree. The likeliest comes first."""
    for period in (each for each in PERIODS if each in settings.origins):
        yield _Source("this shell's settings", period, getattr(settings, period))
    with suppress(BatsError):  # `doctor` reports an entry that cannot be read.
        for installed in installed_entries() if account == LOCAL_ACCOUNT else ():
            if (
                "command" in installed.entry
                and (own := installed.settings()).ledger_location == settings.ledger_location
            ):
                yield from (
                    _Source(f"the entry in {installed.host}", each, getattr(own, each)) for each in PERIODS
                )
    for latest in recent[:1]:
        yield from (_Source("the latest session", *each) for each in latest.introduction.caps.items())
