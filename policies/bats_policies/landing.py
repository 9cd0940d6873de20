"""When an agent should stop working and give its answer.

The last turn has its tools switched off, which voids the provider's cache, so it pays for the whole context.
The cost of that one turn is held back. The turns before it are counted at their expected cost.
Before it comes the last warning, the level CRITICAL: an agent that answers then still has its cache.

A working turn is one that still has its tools. An output cap is a request's max tokens.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bats_policies.budget import Amounts, Budget, Gauge, Level
from bats_policies.limits import CALLS, TIME, TOKENS, USD
from bats_policies.money import Rates, per_million

_SPARE_OUTPUT_TOKENS, _MIN_SPARE_OUTPUT_TOKENS = 2048, 256
_SPARE_SHARE = 10
"""The margin for a longer reply than usual takes at most one part in this many of a limit."""
_TURNS_OF_WARNING = 2
"""The last warning comes when this many turns are left.

An agent that hands in its work through a tool has to hear of the end while it still has tools.
"""
ENOUGH_TURNS = 5
"""With this many turns left, an agent is not told to stop."""
_TURNS_OF_A_TOP_UP = 8
"""The turns that a top-up should buy. It is generous, since later turns may cost more than earlier ones."""
_SMALL_GROWTH_BYTES = 4_000
_MAX_TURNS = 10_000
_UNIT_RATES = Rates(10**6, 10**6, 10**6)
"""Rates at which a token costs 1, so that a token limit is worked out like a dollar limit."""


@dataclass(frozen=True)
class TurnEstimate:
    """What a conversation's turns are expected to take, in tokens."""

    rates: Rates | None
    """None when the model has no known price."""
    context: int
    """The input tokens of the current turn."""
    cached: int
    """The part of `context` that a cache should serve."""
    output: int
    """The tokens of a usual reply."""
    growth: int
    """The bytes that a turn adds to the context. Until they are counted, each may be a token."""
    tokens_per_byte: float
    output_cap: int
    """The max tokens that the agent itself sets for a reply."""
    milliseconds: int = 0
    """How long a turn takes with its tool calls, or 0 when that is not known."""
    has_cache: bool = True
    """Whether a cache should serve the turns after this one."""
    calls: float = 1
    """The number of tool calls in a usual turn."""
    longest_output: int = 0
    """The tokens of the longest recent reply.

    As many are held back for the answer, which may think as long.
    """
    largest_growth: int = 0
    """The most bytes that a recent turn added to the context."""
    last_note: int = 0
    """The bytes of the budget note that asks for the answer."""
    spare_output: int = _SPARE_OUTPUT_TOKENS
    """The least output cap of a working turn. At least half as much is held back for the answer."""

    def in_proportion_to(self, budget: Budget) -> "TurnEstimate":
        """Shrink the margins for a small budget, which would otherwise be all margin."""
        spare, longest = self.spare_output, self.longest_output
        for gauge in budget.gauges:
            if (rates := self.prices.get(gauge.key)) and rates.output:
                share = gauge.limit * 10**6 // _SPARE_SHARE
                spare = min(spare, share // _reply_rate(self, rates))
                longest = min(longest, share // rates.output)
        return replace(self, spare_output=max(spare, _MIN_SPARE_OUTPUT_TOKENS), longest_output=longest)

    def a_turn_later(self) -> "TurnEstimate":
        context = self.context + round(self.growth * self.tokens_per_byte)
        return replace(self, context=context, cached=self.context if self.has_cache else 0)

    def with_a_short_reply(self) -> "TurnEstimate":
        """Return the estimate for a turn that is held to the least output cap."""
        output = min(self.output, self.spare_output // 2)
        unwritten_bytes = round((self.output - output) / self.tokens_per_byte)
        growth = max(self.growth - unwritten_bytes, min(self.growth, _SMALL_GROWTH_BYTES))
        return replace(self, output=output, growth=growth, longest_output=0)

    @property
    def min_reply_tokens(self) -> int:
        """Return the least output cap, in tokens, under which a working turn is seldom cut off."""
        return min(max(2 * self.output, self.spare_output), self.output_cap)

    @property
    def answer_output(self) -> int:
        """Return the output tokens to hold back for the answer."""
        wanted = max(self.output, self.longest_output, self.spare_output // 2, _MIN_SPARE_OUTPUT_TOKENS)
        return min(wanted, self.output_cap)

    @property
    def prices(self) -> dict[str, Rates]:
        """Return the rates by measure: always those for tokens, and those for dollars if they are known."""
        return {TOKENS: _UNIT_RATES} | ({USD: self.rates} if self.rates else {})


def must_land(budget: Budget, estimate: TurnEstimate, affordable_output: int) -> bool:
    """Tell whether this turn has to be the last.

    `affordable_output` is the tokens that are left for a reply once the worst case of the input is paid for.
    """
    if budget.remaining(CALLS) == 0 or budget.remaining(TIME) == 0:
        return True
    return min(affordable_output, working_output(budget, estimate)) < estimate.min_reply_tokens


def working_output(budget: Budget, estimate: TurnEstimate) -> int:
    """Return the tokens of the longest reply to this turn after which the answer is still affordable."""
    return _max_reply_tokens(budget, estimate, turns=1)


def unwarned_output(budget: Budget, estimate: TurnEstimate) -> int:
    """Return the tokens of the longest reply that leaves enough for a warning turn and the answer.

    The turns are taken to be as large as the largest recent one, since a warning that comes late is useless.
    """
    large = replace(estimate, growth=max(estimate.growth, estimate.largest_growth))
    return _max_reply_tokens(budget, large, turns=2)


def answer_holdback(estimate: TurnEstimate) -> Amounts:
    """Return the tokens and money to hold back, by measure, so that the next turn can be the last."""
    return {
        measure: _answer_cost(estimate, rates, after_turns=1) for measure, rates in estimate.prices.items()
    }


def turns_left(budget: Budget, estimate: TurnEstimate) -> int | None:
    """Return about how many turns can still use tools, this one included, or None if nothing limits them."""
    return min((max(turns, 1) for turns in _turns_by_limit(budget, estimate)), default=None)


def working_level(budget: Budget, estimate: TurnEstimate) -> Level:
    """Return the level of what can be spent on work. Only the limits that end a run count."""
    turns = turns_left(budget, estimate) or _MAX_TURNS
    if turns <= _TURNS_OF_WARNING or unwarned_output(budget, estimate) < estimate.min_reply_tokens:
        return Level.CRITICAL
    holdback = answer_holdback(estimate)
    gauges = (
        Gauge(gauge.key, max(gauge.limit - holdback.get(gauge.key, 0), 0), gauge.used, gauge.period)
        for gauge in budget.gauges
        if gauge.key in (USD, TOKENS, TIME, CALLS)
    )
    level = Budget(tuple(gauges)).level
    return Level.LOW if level is Level.CRITICAL and turns >= ENOUGH_TURNS else level


def scarcest(budget: Budget, estimate: TurnEstimate | None) -> Gauge:
    """Return the limit that will end the work first. The budget must have one."""

    def turns_under(gauge: Gauge) -> tuple[int, bool, float]:
        turns = estimate and turns_left(Budget((gauge,)), estimate)
        is_not_the_tightest = gauge.remaining != budget.remaining(gauge.key)
        return turns or _MAX_TURNS, is_not_the_tightest, gauge.share_left

    return min(budget.gauges, key=turns_under)


def cost_of_input(estimate: TurnEstimate) -> int:
    """Return what this turn's input costs if no cache serves it."""
    return per_million(estimate.rates.input, estimate.context) if estimate.rates else 0


def top_up(budget: Budget, estimate: TurnEstimate, input_bound: int) -> dict[Gauge, int]:
    """Return what buys several more turns and an answer, for each limit that has less left.

    `input_bound` is what the first of those turns may have to reserve, in a process that has seen none.
    """
    resumed = replace(estimate, cached=0, spare_output=_SPARE_OUTPUT_TOKENS)
    needed = {
        CALLS: math.ceil(_TURNS_OF_A_TOP_UP * estimate.calls),
        TIME: max(_TURNS_OF_A_TOP_UP * estimate.milliseconds, 1),
    }
    for measure, rates in estimate.prices.items():
        another_cache_miss = per_million(rates.input, estimate.context)
        first_reply = per_million(rates.output, 2 * _SPARE_OUTPUT_TOKENS)
        first_turn = per_million(rates.input, input_bound) + first_reply
        all_turns = _amount_needed(resumed, rates, _TURNS_OF_A_TOP_UP) + another_cache_miss
        needed[measure] = max(all_turns, first_turn)
    return {gauge: needed[gauge.key] for gauge in budget.gauges if gauge.remaining < needed.get(gauge.key, 0)}


def _max_reply_tokens(budget: Budget, estimate: TurnEstimate, turns: int) -> int:
    """Return the tokens of the longest reply that leaves enough for `turns` in all, and then the answer."""
    longest = estimate.output_cap
    for measure, rates in estimate.prices.items():
        left = budget.remaining(measure)
        if left is not None and (per_token := _reply_rate(estimate, rates)):
            spare = (
                left - _work_cost(estimate, rates, turns) - _answer_cost(estimate, rates, after_turns=turns)
            )
            spare -= (turns - 1) * _reply_margin_cost(estimate, rates)
            longest = min(longest, estimate.output + spare * 10**6 // per_token)
    return max(longest, 0)


def _turns_by_limit(budget: Budget, estimate: TurnEstimate) -> Iterator[int]:
    """Yield, for each kind of limit that is set, how many working turns it allows."""
    if (calls := budget.remaining(CALLS)) is not None:
        yield math.ceil(calls / estimate.calls)
    if (milliseconds := budget.remaining(TIME)) is not None and estimate.milliseconds:
        yield milliseconds // estimate.milliseconds
    for measure, rates in estimate.prices.items():
        if (left := budget.remaining(measure)) is not None and any(rates):
            yield _turns_within(left, estimate, rates)


def _turns_within(left: int, estimate: TurnEstimate, rates: Rates) -> int:
    return bisect_left(
        range(1, _MAX_TURNS), True, key=lambda turns: _amount_needed(estimate, rates, turns) > left
    )


def _amount_needed(estimate: TurnEstimate, rates: Rates, turns: int) -> int:
    """Return what has to be left for that many working turns to be admitted, and then the answer."""
    return (
        _work_cost(estimate, rates, turns)
        + _reply_margin_cost(estimate, rates)
        + _answer_cost(estimate, rates, turns)
    )


def _reply_margin_cost(estimate: TurnEstimate, rates: Rates) -> int:
    """Return the extra cost of a reply that fills the least output cap, over that of a usual one."""
    return per_million(_reply_rate(estimate, rates), estimate.min_reply_tokens - estimate.output)


def _reply_rate(estimate: TurnEstimate, rates: Rates) -> int:
    """Return the price of a reply, which is paid for as it is written and again as the answer's input."""
    return rates.output + round(rates.input / estimate.tokens_per_byte)


def _work_cost(estimate: TurnEstimate, rates: Rates, turns: int) -> int:
    """Return the expected cost of this turn and of those after it, `turns` in all."""
    step, later_turns = round(estimate.growth * estimate.tokens_per_byte), turns - 1
    fresh = estimate.context - estimate.cached + later_turns * step
    read_again = later_turns * estimate.context + step * later_turns * (later_turns - 1) // 2
    return (
        per_million(rates.input, fresh)
        + per_million(rates.cached, estimate.cached)
        + per_million(rates.cached if estimate.has_cache else rates.input, read_again)
        + per_million(rates.output, turns * estimate.output)
    )


def _answer_cost(estimate: TurnEstimate, rates: Rates, after_turns: int) -> int:
    """Return the worst-case cost of the answer after that many working turns, with nothing cached."""
    counted = estimate.context + round((after_turns - 1) * estimate.growth * estimate.tokens_per_byte)
    uncounted = estimate.growth + estimate.last_note
    return per_million(rates.input, counted + uncounted) + per_million(rates.output, estimate.answer_output)
