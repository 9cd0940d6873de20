"""Where an account stands now: its caps, its open sessions, and what is held."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from bats_clients.capping.defaults import RUN_HOST
from bats_clients.evaluation.sealing import SEALED_PREFIX
from bats_clients.hosts.claude_plugin import installed_config
from bats_clients.hosts.installed import installed_entries
from bats_clients.persistence.live_runs import LiveRuns
from bats_clients.reports.terminal import timestamp
from bats_policies.budget import Budget, Gauge, gauges_of
from bats_policies.limits import USD, Limits, format_limits
from bats_policies.money import to_dollars
from bats_server.errors import BatsError
from bats_server.ledger import admin, runs
from bats_server.ledger.introductions import Introduction
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.runs import LatestRun
from bats_server.ledger.sessions import Session
from bats_server.metering.status import budget_json
from bats_server.settings import Settings, load_settings
from bats_server.settings.account import LOCAL_ACCOUNT
from bats_server.settings.fields import default_home

PERIODS = ("daily", "monthly")
_SESSIONS_LOOKED_AT = 200


@dataclass(frozen=True)
class SessionView:
    """A session as reports show it: its budget, what it holds, and its latest run."""

    session: Session
    budget: Budget
    introduction: Introduction
    is_open: bool
    held_calls: int
    held_usd: int
    run: LatestRun
    is_live: bool

    @classmethod
    def of_each(cls, ledger: Ledger, sessions: Iterable[tuple[Session, Budget]]) -> list["SessionView"]:
        held_in, live_runs, views = cache(partial(admin.held, ledger)), LiveRuns(default_home()), []
        for session, budget in sessions:
            introduction, held = admin.introduction_of(ledger, session), held_in(session.account)
            if session.name.startswith(SEALED_PREFIX):
                introduction = introduction._replace(task="")
            own = [entry for session_id, entry in held if session_id == session.id]
            is_open, held_usd = session.ended_at(ledger.clock()) is None, sum(entry.held_usd for entry in own)
            run, is_live = runs.latest(ledger, session), live_runs.has(session)
            views.append(cls(session, budget, introduction, is_open, len(own), held_usd, run, is_live))
        return views

    @property
    def state(self) -> str:
        return "open" if self.is_open else "closed"

    @property
    def is_a_run(self) -> bool:
        return bool(self.run.project) or self.introduction.host == RUN_HOST

    @property
    def is_a_finished_run(self) -> bool:
        return self.is_a_run and not self.is_live

    @property
    def shown_state(self) -> str:
        return "live" if self.is_live else self.state

    def to_json(self) -> dict[str, Any]:
        status = budget_json(self.budget)
        return {
            "session": self.session.name,
            "account": self.session.account,
            "host": self.introduction.host,
            "task": self.introduction.task,
            **self.run._asdict(),
            "state": self.state,
            "live": self.is_live,
            "started_at": timestamp(self.session.started_at),
            "last_seen_at": timestamp(self.session.last_seen_at),
            **{name: status[name] for name in ("level", "limits", "spent")},
            "held": {"calls": self.held_calls, "usd": to_dollars(self.held_usd)},
        }


class _CapSource(NamedTuple):
    """The caps for one period, with the name of where they are set."""

    name: str
    period: str
    limits: Limits


@dataclass(frozen=True)
class Standing:
    """An account's caps, its spend and its open sessions, as `bats-mcp status` shows them."""

    caps: Budget
    spent: dict[str, int]
    """The money spent in each period, whether or not it is capped."""
    notes: list[str]
    """Remarks on caps that differ between the places where they are set."""
    sessions: list[SessionView]
    """The sessions that are open or hold something: live runs first, and then the latest."""

    @classmethod
    def of(cls, ledger: Ledger, flags: Mapping[str, object], account: str | None) -> "Standing":
        account, settings = account or LOCAL_ACCOUNT, load_settings(flags)
        recent = SessionView.of_each(ledger, admin.recent_sessions(ledger, _SESSIONS_LOOKED_AT, account))
        use, sources = (
            admin.account_use(ledger, account),
            list(_cap_sources(settings, load_settings(flags, section="run"), recent, account)),
        )
        caps: tuple[Gauge, ...] = ()
        notes = []
        for period in PERIODS:
            first, *others = [each for each in sources if each.period == period] or [
                _CapSource("", period, getattr(settings, period))
            ]
            limits = (
                admin.daily_cap_today(ledger, account, first.limits) if period == "daily" else first.limits
            )
            caps += gauges_of(limits, use[period], period)
            differing = {each.name: each.limits for each in others if each.limits != first.limits}
            notes += [
                f"This {period} cap is that of {first.name}; {name} has {format_limits(limits)}."
                for name, limits in differing.items()
            ]
        budget = admin.with_holds(ledger, Budget(caps), account)
        spent = {each: use[each].get(USD, 0) - budget.held.get(each, {}).get(USD, 0) for each in PERIODS}
        shown = [each for each in recent if each.is_open or each.held_calls]
        return cls(budget, spent, notes, sorted(shown, key=lambda each: not each.is_live))

    def to_json(self) -> dict[str, Any]:
        caps, held = budget_json(self.caps), sum(each.held_usd for each in self.sessions)
        return {
            **{period: caps[period] for period in PERIODS},
            "spent_usd": {period: to_dollars(amount) for period, amount in self.spent.items()},
            "held_usd": to_dollars(held),
            "notes": self.notes,
            "sessions": [each.to_json() for each in self.sessions],
        }


def _cap_sources(
    settings: Settings, run_settings: Settings, recent: list[SessionView], account: str
) -> Iterator[_CapSource]:
    """Yield the caps from each place that sets them, the likeliest to apply first.

    Caps belong to processes and not to the ledger, so several can disagree.
    """
    is_local = account == LOCAL_ACCOUNT
    next_run = _caps_of("the next `bats-mcp run`", run_settings) if is_local else []
    entries, always_on = _installed_caps(settings) if is_local else ([], [])
    hosts = [each.introduction.host for each in recent]
    if hosts[:1] == [RUN_HOST]:
        yield from next_run
    for period in (each for each in PERIODS if each in settings.origins):
        yield _CapSource("this shell's settings", period, getattr(settings, period))
    yield from (*always_on, *entries)
    if RUN_HOST in hosts:
        yield from next_run
    for latest in recent[:1]:
        yield from (_CapSource("the latest session", *each) for each in latest.introduction.caps.items())


def _installed_caps(settings: Settings) -> tuple[list[_CapSource], list[_CapSource]]:
    """Return the caps of the hosts' entries, and those of the plugin, where they use the same ledger."""

    def if_on_this_ledger(name: str, own: Settings) -> list[_CapSource]:
        return _caps_of(name, own) if own.ledger_location == settings.ledger_location else []

    entries, always_on = [], []
    with suppress(BatsError):  # `doctor` reports what cannot be read.
        if config := installed_config():
            always_on = if_on_this_ledger("a plain `claude`", config.settings())
        for each in installed_entries():
            if "command" in each.entry:
                entries += if_on_this_ledger(f"the entry in {each.host}", each.settings())
    return entries, always_on


def _caps_of(name: str, settings: Settings) -> list[_CapSource]:
    return [_CapSource(name, period, getattr(settings, period)) for period in PERIODS]
