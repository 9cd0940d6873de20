"""Web searches that the provider runs. They are units of `search`, like our own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bats_policies.limits import SEARCH
from bats_policies.money import parse_usd
from bats_policies.names import by_name
from bats_server.gateway.turn import Turn
from bats_server.ledger.entries import Entry
from bats_server.storage.clock import wall_clock

USUAL_SEARCHES = 8
"""Reserved for a request that sets no limit of its own."""
TOKENS_PER_SEARCH = 10_000
"""The allowance for the results, which the provider adds to the input."""
_HELD_FOR_AN_UNKNOWN_PRICE = parse_usd("0.035")


@dataclass(frozen=True)
class Searches:
    provider: str = ""
    wanted: int = 0
    price: int | None = None

    def reservation(self, count: int) -> Entry:
        held = count * (_HELD_FOR_AN_UNKNOWN_PRICE if self.price is None else self.price)
        return Entry(
            SEARCH, units=count, pooled=True, provider=self.provider, cost=None if held else 0, held_usd=held
        )

    def settlement(self, reserved: Entry, count: int) -> Entry:
        made = replace(self.reservation(count), id=reserved.id, at=reserved.at).done()
        return made if self.price is None else replace(made, cost=made.held_usd, held_usd=0)


def searches_of(turn: Turn, prices: Mapping[str, int]) -> Searches:
    if not turn.tools.can_search:
        return Searches()
    pricing, price = turn.offer.estimator.pricing, by_name(prices, SEARCH)
    if price is None and not turn.wire.searches_only:
        price = pricing.search_price(wall_clock())
    return Searches(pricing.model.partition(":")[0], turn.tools.most_searches or USUAL_SEARCHES, price)
