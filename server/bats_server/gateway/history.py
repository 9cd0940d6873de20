"""One conversation's recent turns, and the estimate of its next ones."""

from collections import deque
from statistics import mean, median_high
from typing import NamedTuple

from bats_policies.landing import TurnEstimate
from bats_policies.money import Rates
from bats_policies.usage import Usage
from bats_server.models.bounds import InputBound

_RECENT_TURNS = 5
# What is assumed of a conversation until it has shown its own.
_FIRST_OUTPUT, _FIRST_GROWTH, _FIRST_TOKENS_PER_BYTE = 200, 4_000, 0.3
_LEAST_TOKENS_PER_BYTE = 0.1
_NEARLY_ALL = 0.8
_CACHEABLE_TOKENS = 4096


class Prompt(NamedTuple):
    """A request's input, as far as it is known before the request is sent."""

    model: str
    size: int
    """Its size in bytes, with the allowances."""
    model_turns: int
    at: int
    cache_lifetime: int
    """How long the provider caches it, in milliseconds."""


class History:
    """One conversation's recent outputs, growth and cache hits.

    A turn that broke off, or was the last, is not taken as a sample.
    """

    def __init__(self) -> None:
        self._last: tuple[Prompt, Usage] | None = None
        self._has_cache: bool | None = None
        """None until a turn has had something to read from a cache."""
        self._has_lost_its_cache = False
        self._outputs: deque[int] = deque(maxlen=_RECENT_TURNS)
        self._growths: deque[int] = deque(maxlen=_RECENT_TURNS)
        self._calls: deque[int] = deque(maxlen=_RECENT_TURNS)
        self._milliseconds: deque[int] = deque(maxlen=_RECENT_TURNS)
        self.cache_misses = 0
        """How many turns in a row have repeated a long prompt, and read none of it from a cache."""
        self.thinking_budget = 0
        """The thinking budget that we lowered it to. It stays, as each change voids the cache."""
        self.dropped_calls = 0
        """How many tool calls were dropped from its last reply."""

    def is_warm(self, prompt: Prompt) -> bool:
        """Tell whether the provider should still have the last turn's input in its cache."""
        if not self._last or self._has_lost_its_cache:
            return False
        last, _ = self._last
        has_expired = prompt.at - last.at > last.cache_lifetime
        was_shortened = prompt.size < _NEARLY_ALL * last.size
        return prompt.model == last.model and not has_expired and not was_shortened

    def record_input(self, prompt: Prompt, usage: Usage, *, changed_the_prefix: bool, is_last: bool) -> None:
        if self._last and prompt.model_turns != self._last[0].model_turns:
            self._growths.append(max(prompt.size - self._last[0].size, 0))
            self._milliseconds.append(prompt.at - self._last[0].at)
        if self._last and self.is_warm(prompt) and not (changed_the_prefix or is_last):
            self._has_cache = usage.cached >= _NEARLY_ALL * self._last[1].whole_input
            is_a_miss = not usage.cached and self._last[1].whole_input >= _CACHEABLE_TOKENS
            self.cache_misses = self.cache_misses + 1 if is_a_miss else 0
        self._last, self._has_lost_its_cache = (prompt, usage), is_last

    def record_reply(self, output: int, calls: int) -> None:
        self._outputs.append(output)
        if calls:
            self._calls.append(calls)

    def estimate(
        self, prompt: Prompt, bound: InputBound, rates: Rates | None, output_cap: int
    ) -> TurnEstimate:
        """Estimate this turn by the cache hits that were seen. Later turns get a cache until one misses."""
        tokens_per_byte, growths = _FIRST_TOKENS_PER_BYTE, list(self._growths)
        if self._last:
            last, usage = self._last
            tokens_per_byte = min(max(usage.whole_input / last.size, _LEAST_TOKENS_PER_BYTE), 1)
            growths += [max(prompt.size - last.size, 0)] if prompt.model_turns != last.model_turns else []
        growths = growths or [min(_FIRST_GROWTH, prompt.size)]
        context = bound.counted + round(bound.uncounted * tokens_per_byte)
        return TurnEstimate(
            rates,
            context,
            cached=min(self._cached(), context) if self.is_warm(prompt) else 0,
            output=min(median_high(self._outputs or [_FIRST_OUTPUT]), output_cap),
            growth=median_high(growths),
            tokens_per_byte=tokens_per_byte,
            output_cap=output_cap,
            milliseconds=self._turn_time(prompt),
            has_cache=self._has_cache is not False,
            calls=mean(self._calls or [1]),
            longest_output=max(self._outputs, default=0),
            largest_growth=max(growths),
        )

    def _cached(self) -> int:
        """Return how many tokens the next turn is expected to read from a warm cache."""
        usage = self._last[1] if self._last else Usage()
        if self._has_cache:
            return usage.whole_input
        # After one miss, such as a changed system prompt causes, what was written can still be read.
        return usage.cached + usage.cache_writes if self._has_cache is None else usage.cached

    def _turn_time(self, prompt: Prompt) -> int:
        since_the_last = [prompt.at - self._last[0].at] if self._last else []
        return median_high([*self._milliseconds, *since_the_last] or [0])
