"""When an agent should stop working and give its answer.

The last turn has its tools switched off, which voids the provider's cache, so it pays for the whole context.
Room for that one turn is kept back. The turns before it are reckoned at what they are expected to cost.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bats_policies.budget import Amounts, Budget, Gauge, Level
from bats_policies.limits import CALLS, TIME, TOKENS, USD
from bats_policies.money import Rates, per_million

_SPARE_OUTPUT, _LEAST_SPARE_OUTPUT = 2048, 256
_SPARE_SHARE = 10
"""Room for a longer reply than usual takes at most one part in this many of a limit."""
_TURNS_OF_WARNING = 2
"""An agent that hands in its work through a tool has to hear of the end while it still has tools."""
_MOST_TURNS = 10_000
_ONE_EACH = Rates(10**6, 10**6, 10**6)


@dataclass(frozen=True)
class TurnEstimate:
    """What a conversation's turns are expected to take, in tokens."""

    rates: Rates | None
    """None when the model has no known price."""
    context: int
    """The input of the turn at hand."""
    cached: int
    """The part of `context` that a cache should serve."""
    output: int
    growth: int
    """The bytes that a turn adds to the context. Until they are counted, each may be a token."""
    tokens_per_byte: float
    output_cap: int
    """What the agent itself allows a reply."""
    milliseconds: int = 0
    """For a turn with its tools, or 0 when that is not known."""
    spare_output: int = _SPARE_OUTPUT
    """The least output cap of a working turn. The answer is kept half as much, and gets the rest."""

    def in_proportion_to(self, budget: Budget) -> "TurnEstimate":
        """A small budget would otherwise be all margin."""
        spare = self.spare_output
        for gauge in budget.gauges:
            if (rates := self.prices.get(gauge.key)) and (per_token := _reply_rate(self, rates)):
                spare = min(spare, gauge.limit * 10**6 // _SPARE_SHARE // per_token)
        return replace(self, spare_output=max(spare, _LEAST_SPARE_OUTPUT))

    @property
    def room_for_a_reply(self) -> int:
        """Under a lower output cap, a working turn would too often be cut off."""
        return min(max(2 * self.output, self.spare_output), self.output_cap)

    @property
    def prices(self) -> dict[str, Rates]:
        return {TOKENS: _ONE_EACH} | ({USD: self.rates} if self.rates else {})


def must_land(budget: Budget, estimate: TurnEstimate, affordable_output: int) -> bool:
    """Whether this turn has to be the last. `affordable_output` is what its worst case leaves for a reply."""
    if budget.remaining(CALLS) == 0 or budget.remaining(TIME) == 0:
        return True
    return min(affordable_output, working_output(budget, estimate)) < estimate.room_for_a_reply


def working_output(budget: Budget, estimate: TurnEstimate) -> int:
    """The longest reply to this turn that still leaves room for the answer."""
    longest = estimate.output_cap
    for measure, rates in estimate.prices.items():
        left = budget.remaining(measure)
        if left is not None and (per_token := _reply_rate(estimate, rates)):
            spare = left - _work(estimate, rates, turns=1) - _answer(estimate, rates, after_turns=1)
            longest = min(longest, estimate.output + spare * 10**6 // per_token)
    return max(longest, 0)


def room_for_answer(estimate: TurnEstimate) -> Amounts:
    """What the next turn needs if it is the last."""
    return {measure: _answer(estimate, rates, after_turns=1) for measure, rates in estimate.prices.items()}


def turns_left(budget: Budget, estimate: TurnEstimate) -> int | None:
    """About how many turns can still use tools, this one included. None when nothing limits them."""
    limits = [budget.remaining(CALLS), *_estimates_of_turns(budget, estimate)]
    return min((max(turns, 1) for turns in limits if turns is not None), default=None)


def working_level(budget: Budget, estimate: TurnEstimate) -> Level:
    """The level of what can be spent on work. Only the limits that end a run count."""
    is_nearly_over = any(turns <= _TURNS_OF_WARNING for turns in _estimates_of_turns(budget, estimate))
    if is_nearly_over or budget.remaining(CALLS) == 1:
        return Level.CRITICAL
    room = room_for_answer(estimate)
    gauges = (
        Gauge(gauge.key, max(gauge.limit - room.get(gauge.key, 0), 0), gauge.used, gauge.period)
        for gauge in budget.gauges
        if gauge.key in (USD, TOKENS, TIME, CALLS)
    )
    return Budget(tuple(gauges)).level


def _estimates_of_turns(budget: Budget, estimate: TurnEstimate) -> Iterator[int]:
    if (milliseconds := budget.remaining(TIME)) is not None and estimate.milliseconds:
        yield milliseconds // estimate.milliseconds
    for measure, rates in estimate.prices.items():
        if (left := budget.remaining(measure)) is not None and any(rates):
            yield _turns_within(left, estimate, rates)


def _turns_within(left: int, estimate: TurnEstimate, rates: Rates) -> int:
    headroom = per_million(_reply_rate(estimate, rates), estimate.room_for_a_reply - estimate.output)

    def is_too_many(turns: int) -> bool:
        return _work(estimate, rates, turns) + headroom + _answer(estimate, rates, after_turns=turns) > left

    return bisect_left(range(1, _MOST_TURNS), True, key=is_too_many)


def _reply_rate(estimate: TurnEstimate, rates: Rates) -> int:
    """A reply is paid for twice: as it is written, and as input to the answer."""
    return rates.output + round(rates.input / estimate.tokens_per_byte)


def _work(estimate: TurnEstimate, rates: Rates, turns: int) -> int:
    """The expected cost of this turn and of those after it, `turns` in all."""
    step, later_turns = round(estimate.growth * estimate.tokens_per_byte), turns - 1
    fresh = estimate.context - estimate.cached + later_turns * step
    read_again = later_turns * estimate.context + step * later_turns * (later_turns - 1) // 2
    return (
        per_million(rates.input, fresh)
        + per_million(rates.cached if estimate.cached else rates.input, estimate.cached + read_again)
        + per_million(rates.output, turns * estimate.output)
    )


def _answer(estimate: TurnEstimate, rates: Rates, after_turns: int) -> int:
    counted = estimate.context + round((after_turns - 1) * estimate.growth * estimate.tokens_per_byte)
    output = min(max(estimate.output, estimate.spare_output // 2, _LEAST_SPARE_OUTPUT), estimate.output_cap)
    return per_million(rates.input, counted + estimate.growth) + per_million(rates.output, output)
