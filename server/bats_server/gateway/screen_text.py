"""The words that a person reads while an agent runs: a status line, a question, and why the work stopped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bats_policies.budget import Budget, Gauge
from bats_policies.describing import (
    counted,
    describe_amount,
    describe_gauge,
    describe_remainder,
    name_of_limit,
)
from bats_policies.landing import must_land, scarcest, turns_left
from bats_policies.limits import USD, parse_limits
from bats_server.gateway.screens import Screen, TopUpQuestion
from bats_server.ledger.breakdown import breakdown, dearest
from bats_server.ledger.entries import Entry
from bats_server.ledger.marks import PROVISIONAL
from bats_server.ledger.sessions import Session
from bats_server.ledger.suggestions import SuggestedTopUp


@dataclass(frozen=True)
class ScreenText:
    """Words one conversation's `Screen` for the plugin or hook that shows it."""

    session: Session
    budget: Budget
    screen: Screen

    def to_json(self) -> dict[str, object]:
        question = self.screen.question
        return {
            "session": self.session.name,
            "line": self.line(),
            "notice": self.notice(),
            "question": question and self._question(question),
        }

    def line(self) -> str:
        """Return one line, such as `$0.42 of $2.00 used · about 23 turns left`."""
        readings = [_reading(gauge) for gauge in self.budget.shown]
        return " · ".join(filter(None, (*readings, self._turns_left()))) or "no limits"

    def notice(self) -> str:
        """Say why the work stopped early and how to go on, if it did."""
        if not (stop := self.screen.stop) or not self.budget.gauges:
            return ""
        limit = scarcest(self.budget, self.screen.next_turn)
        remedy = _slash_commands(stop.top_up) if self.screen.is_watched else ""
        return (
            f"Stopped early: {describe_remainder(limit)}, so {stop.ending}. "
            f"To go on, {remedy or stop.top_up.remedy(self.session, limit)}."
        )

    def details(self, log: Sequence[Entry]) -> Iterator[str]:
        yield f"The session {self.session.name}: {self._turns_left() or 'no turn yet'}."
        for gauge in self.budget.gauges:
            yield f"{name_of_limit(gauge).capitalize()}: {describe_gauge(gauge, self.budget)}."
        if top := dearest(breakdown(log), 3):
            yield f"Dearest so far: {'; '.join(part.describe() for part in top)}."
        if any(PROVISIONAL in entry.detail for entry in log):
            yield "Some of that is at a provisional price. `bats-mcp costs` says how to give the real one."
        yield "`/budget 2` adds $2, and `/budget today 2` adds $2 to today's cap."

    def _turns_left(self) -> str:
        estimate = self.screen.next_turn
        if estimate and must_land(self.budget, estimate, estimate.output_cap):
            return "no working turns left"
        turns = estimate and turns_left(self.budget, estimate)
        return f"about {counted(turns, 'turn')} left" if turns else ""

    def _question(self, question: TopUpQuestion) -> dict[str, object]:
        top_up = question.top_up
        where = " to today's cap" * (not top_up.session)
        also = f" Adding also raises today's cap by {_amounts(top_up.today)}." if all(top_up) else ""
        return {
            "text": f"{question.text}{also} Add more?",
            "add": f"Add {_amounts(top_up.session or top_up.today)}{where}",
            "arguments": top_up.arguments(self.session),
            "other": question.other_choice,
            "mode": question.mode,
            "then": question.then or question.mode,
        }


def _reading(gauge: Gauge) -> str:
    used, limit = (describe_amount(gauge.key, amount) for amount in (gauge.used, gauge.limit))
    if gauge.period:
        return describe_remainder(gauge)
    return f"{used} of {limit} used" if gauge.key == USD else f"{gauge.key} {used} of {limit}"


def _amounts(addition: str) -> str:
    amounts = parse_limits(addition).items()
    return " and ".join(describe_amount(key, n) + f" {key}" * (key != USD) for key, n in amounts)


def _slash_commands(top_up: SuggestedTopUp) -> str:
    words = (("/budget", top_up.session), ("/budget today", top_up.today))
    commands = [
        f"{command} {amount if ',' in amount else amount.removeprefix('usd=')}"
        for command, amount in words
        if amount
    ]
    return f"type {' and '.join(commands)}" if commands else ""
