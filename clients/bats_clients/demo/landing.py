"""A dry run of a dollar cap: the gateway's own rules, on turns of a stated size. No model is called."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from bats_policies.budget import Budget, Level
from bats_policies.describing import counted, describe_gauge
from bats_policies.landing import TurnEstimate, must_land, turns_left, working_level
from bats_policies.limits import USD, parse_limits
from bats_policies.money import Rates, brief_usd, parse_usd, per_million
from bats_policies.usage import Usage
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Caller
from bats_server.settings import Settings

BUDGET = "usd=0.50"
_RATES = Rates(*map(parse_usd, ("2.50", "0.20", "10")))
_FIRST_TURN = TurnEstimate(
    _RATES, context=15_000, cached=0, output=400, growth=8_000, tokens_per_byte=0.25, output_cap=32_000
)
_NEWS = {
    Level.HIGH: "the model is told its budget",
    Level.MEDIUM: "it is told to converge",
    Level.LOW: "it is told to finish what it has begun",
    Level.CRITICAL: "it gets its last warning",
}


def run_to_a_landing(ledger: Ledger) -> Iterator[str]:
    """Book each turn in the ledger, and yield a line for each at which the model would be told something."""
    account = Settings(budget=parse_limits(BUDGET), daily={}, session="agent").local_account
    session, budget = ledger.resolve(Caller(account))
    estimate, last_level = _FIRST_TURN, None
    for turn in count(1):
        is_last, level = must_land(budget, estimate, estimate.output_cap), working_level(budget, estimate)
        if is_last:
            yield _line(turn, budget, "landing: its tools go off, and it is asked for its answer")
            estimate = replace(estimate, cached=0)
        elif level is not last_level:
            yield _line(
                turn, budget, f"about {counted(turns_left(budget, estimate) or 1, 'turn')}; {_NEWS[level]}"
            )
        usage = Usage(estimate.context - estimate.cached, estimate.cached, estimate.output)
        cost = sum(map(per_million, _RATES, (usage.input, usage.cached, usage.output)))
        [reserved], _ = ledger.reserve(account, session, [Entry("agent", model="dry run", held_usd=cost)])
        budget = ledger.settle(account, session, [reserved.used(usage, cost)])
        if is_last:
            yield f"  It ends with an answer, inside the cap: {describe_gauge(budget.gauges[0], budget)}."
            return
        estimate, last_level = estimate.a_turn_later(), level


def _line(turn: int, budget: Budget, news: str) -> str:
    return f"  turn {turn:<2}  {brief_usd(budget.remaining(USD) or 0)} left, {news}"
