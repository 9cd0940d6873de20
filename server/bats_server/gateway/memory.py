"""What this process has seen of a session. Losing it loosens the estimates, and never the cap."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

from cachetools import LRUCache

from bats_policies.budget import Amounts
from bats_policies.landing import TurnEstimate
from bats_policies.money import Rates
from bats_policies.usage import Usage
from bats_server.ledger.notes import Note
from bats_server.models.bounds import Bound, InputBounds

_RECENT_TURNS = 5
_MOST_REMEMBERED = 256
# What is assumed of a conversation until it has shown its own.
_FIRST_OUTPUT, _FIRST_GROWTH, _FIRST_TOKENS_PER_BYTE = 200, 4_000, 0.3
_LEAST_TOKENS_PER_BYTE = 0.1
_NEARLY_ALL = 0.8


class _Turn(NamedTuple):
    size: int
    """In bytes, with allowances."""
    usage: Usage
    at: int


class History:
    """One conversation's recent turns."""

    def __init__(self) -> None:
        self._turns: deque[_Turn] = deque(maxlen=_RECENT_TURNS)

    def note(self, size: int, usage: Usage, at: int) -> None:
        self._turns.append(_Turn(size, usage, at))

    @property
    def is_young(self) -> bool:
        """A first turn has nothing to read from a cache, so it does not show whether there is one."""
        return len(self._turns) < 2

    def _expected_from_the_cache(self) -> int:
        last = self._turns[-1].usage
        if self.is_young:
            return last.cached + last.cache_writes
        keeps_up = last.cached >= _NEARLY_ALL * self._turns[-2].usage.whole_input
        return last.whole_input if keeps_up else last.cached

    def pace(self, size: int, bound: Bound, rates: Rates | None, output_cap: int, now: int) -> TurnEstimate:
        turns = self._turns
        if not turns:
            context = bound.counted + round(bound.uncounted * _FIRST_TOKENS_PER_BYTE)
            output = min(_FIRST_OUTPUT, output_cap)
            return TurnEstimate(
                rates, context, 0, output, min(_FIRST_GROWTH, size), _FIRST_TOKENS_PER_BYTE, output_cap
            )
        last = turns[-1]
        tokens_per_byte = min(max(last.usage.whole_input / last.size, _LEAST_TOKENS_PER_BYTE), 1)
        context = bound.counted + round(bound.uncounted * tokens_per_byte)
        sizes = [*(turn.size for turn in turns), size]
        growths = [max(later - earlier, 0) for earlier, later in pairwise(sizes)]
        return TurnEstimate(
            rates,
            context,
            cached=min(self._expected_from_the_cache(), context),
            output=min(median_high(turn.usage.output for turn in turns), output_cap),
            growth=median_high(growths),
            tokens_per_byte=tokens_per_byte,
            output_cap=output_cap,
            milliseconds=(now - turns[0].at) // len(turns),
        )


class StoredReply(NamedTuple):
    """One that the provider keeps, and that a later request may follow on from."""

    tokens: int
    last_note: Note | None
    history: History


@dataclass
class Memory:
    inputs: defaultdict[str, InputBounds] = field(default_factory=lambda: defaultdict(InputBounds))
    """By model, since each has its own tokeniser."""
    histories: LRUCache[str, History] = field(default_factory=lambda: LRUCache(_MOST_REMEMBERED))
    replies: LRUCache[str, StoredReply] = field(default_factory=lambda: LRUCache(_MOST_REMEMBERED))
    lead: str = ""
    """The agent whose answer the person is waiting for, by its instructions."""
    room_for_the_lead: Amounts = field(default_factory=dict)
    """What other requests must leave, so that it can still answer."""

    def history_of(self, agent: str, conversation: str) -> History:
        return self.histories.setdefault(f"{agent} {conversation}", History())
