"""What a provider was seen to take beyond its bounds. It is reserved for from then on."""

import math
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

from bats_policies.money import brief_usd
from bats_policies.usage import Usage

_LENGTH_MARGIN = 2
_PRICE_MARGIN = 1.25
_PRICE_TOLERANCE = 1.01
# With no price of our own to compare with, an output token is taken to cost as much as this many of input.
_OUTPUT_WEIGHT = 5


class ReservedTokens(NamedTuple):
    """The most tokens that a request was reserved for."""

    input: int
    output: int
    margin: int = 0
    """The part of `input` that earlier overruns added."""


@dataclass(frozen=True)
class Overruns:
    """The largest amounts by which one model's replies have passed what was reserved for them."""

    extra_input: int = 0
    longest_output: int = 0
    """The most output tokens among the replies that passed their cap."""
    price_factor: float = 1.0
    unit_price: float = 0.0
    """The nano-dollars charged for an input token of a model that we took to be free, or had no price for."""

    def merged_with(self, other: "Overruns") -> "Overruns":
        """Return the larger of each value."""
        return Overruns(*map(max, astuple(self), astuple(other)))

    def output_bound(self, cap: int) -> int:
        return max(cap, _LENGTH_MARGIN * self.longest_output)

    def cost_bound(self, at_our_price: int | None, input_tokens: int, output_tokens: int) -> int | None:
        """Return the worst-case cost, raised if the provider has charged more than our price."""
        if at_our_price:
            return (
                at_our_price
                if self.price_factor == 1
                else math.ceil(at_our_price * self.price_factor * _PRICE_MARGIN)
            )
        if self.unit_price:
            return math.ceil(_LENGTH_MARGIN * self.unit_price * _weight(input_tokens, output_tokens))
        return at_our_price

    def after_tokens(self, usage: Usage, bounds: ReservedTokens) -> tuple["Overruns", list[str]]:
        """Return the overruns after this reply's tokens, and a phrase for each bound that it passed."""
        known, passed = self, []
        if (excess := usage.whole_input - bounds.input) > 0:
            # Requests that were in flight together all measure the same excess.
            needed = bounds.margin + _LENGTH_MARGIN * excess
            known = replace(known, extra_input=max(self.extra_input, needed))
            passed.append(f"counted {usage.whole_input} input tokens, where at most {bounds.input} were sent")
        if usage.output > bounds.output:
            known = replace(known, longest_output=max(self.longest_output, usage.output))
            passed.append(f"wrote {usage.output} tokens under an output cap of {bounds.output}")
        return known, passed

    def after_cost(
        self, usage: Usage, cost: int | None, expected: int | None
    ) -> tuple["Overruns", list[str]]:
        """Return the overruns after this reply's cost, and a phrase if that passed the expected one."""
        if not cost or (expected and cost <= expected * _PRICE_TOLERANCE):
            return self, []
        if expected:
            known = replace(self, price_factor=max(self.price_factor, cost / expected))
        else:
            unit_price = cost / max(_weight(usage.input + usage.cached, usage.output), 1)
            known = replace(self, unit_price=max(self.unit_price, unit_price))
        if expected is None:
            return known, []
        return known, [f"charged {brief_usd(cost)} for tokens that its price puts at {brief_usd(expected)}"]


def _weight(input_tokens: int, output_tokens: int) -> int:
    return input_tokens + _OUTPUT_WEIGHT * output_tokens
