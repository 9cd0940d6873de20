"""The worst case of one request, for each grant that it might be given."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from bats_policies.budget import Amounts, Budget, Gauge
from bats_policies.limits import SEARCH, TOKENS, USD
from bats_policies.money import parse_usd
from bats_policies.names import by_name
from bats_server.gateway.request import ModelRequest
from bats_server.gateway.state import ModelEndpoint
from bats_server.gateway.wires.wire import OtherModel
from bats_server.ledger.entries import Entry
from bats_server.models.overruns import ReservedTokens
from bats_server.models.worst_case import largest_cap

USUAL_SEARCHES = 8
"""The searches that are reserved for a request that sets no limit of its own."""
TOKENS_PER_SEARCH = 10_000
"""The allowance for the results, which the provider adds to the input."""
_HELD_FOR_AN_UNKNOWN_PRICE = parse_usd("0.035")


@dataclass(frozen=True)
class Grant:
    """What a request may have: its max output tokens, its hosted searches, and whether it must answer now."""

    output: int
    searches: int = 0
    is_last: bool = False


@dataclass(frozen=True)
class Searches:
    """The web searches that the provider may run. They are units of `search`, like our own."""

    provider: str = ""
    wanted: int = 0
    price: int | None = None

    @classmethod
    def of(
        cls, request: ModelRequest, endpoint: ModelEndpoint, prices: Mapping[str, int], now: int
    ) -> "Searches":
        if not request.tools.can_search:
            return cls()
        price = by_name(prices, SEARCH)
        if price is None and not request.wire.searches_only:
            price = endpoint.pricing.search_price(now)
        provider = endpoint.pricing.model.partition(":")[0]
        return cls(provider, request.tools.max_searches or USUAL_SEARCHES, price)

    def reservation(self, count: int) -> Entry:
        held = count * (_HELD_FOR_AN_UNKNOWN_PRICE if self.price is None else self.price)
        return Entry(
            SEARCH, units=count, pooled=True, provider=self.provider, cost=None if held else 0, held_usd=held
        )

    def settlement(self, reserved: Entry, count: int) -> Entry:
        made = replace(self.reservation(count), id=reserved.id, at=reserved.at).done()
        return made if self.price is None else replace(made, cost=made.held_usd, held_usd=0)


@dataclass(frozen=True)
class Reservations:
    """Prices one request's worst case for any grant, and turns it into ledger entries."""

    request: ModelRequest
    endpoint: ModelEndpoint
    searches: Searches
    other_models: tuple[OtherModel, ...]
    input_bound: int
    """The most tokens of what is sent, without our new note or what the provider's tools add."""
    note_bytes: int
    last_note_bytes: int
    input_margin: int
    """The part of `input_bound` that earlier overruns added."""
    max_output: int
    now: int
    markup: float = 1.0
    """What the price is multiplied by, for a tier that the account may have as its default."""

    def hosted_input(self, grant: Grant) -> int:
        """Return the allowance for what the provider's tools add to the input."""
        results = TOKENS_PER_SEARCH * grant.searches * self.endpoint.quirks.bills_search_results
        return results + (0 if grant.is_last else self.request.tools.hosted_input)

    def sent_input(self, grant: Grant) -> int:
        return self.input_bound + (self.last_note_bytes if grant.is_last else self.note_bytes)

    def bounds(self, grant: Grant) -> ReservedTokens:
        output = grant.output * self.request.wire.alternatives
        return ReservedTokens(self.sent_input(grant) + self.hosted_input(grant), output, self.input_margin)

    def entries(self, grant: Grant) -> list[Entry]:
        """Return the entries to reserve: one for the tokens, then one for searches if there can be any."""
        request, wire = self.request, self.request.wire
        searches = [self.searches.reservation(grant.searches)]
        if wire.searches_only:
            return searches
        bounds, worst = self.bounds(grant), self._worst_case(grant)
        tokens = self.endpoint.estimator.reservation(request.tool_in_the_ledger, bounds.input, bounds.output)
        if tokens.held_usd or worst.get(USD):
            tokens = replace(tokens, cost=None, held_usd=worst[USD])
        return [replace(tokens, held_tokens=worst[TOKENS]), *(searches if request.tools.can_search else ())]

    def blocker(self, budget: Budget, grant: Grant) -> Gauge | None:
        demand = Counter(self.searches.reservation(grant.searches).demand if grant.searches else ())
        demand.update(() if self.request.wire.searches_only else self._worst_case(grant))
        return budget.blocker(demand)

    def output_within(self, budget: Budget, grant: Grant) -> int:
        """Return the largest output cap that the budget covers, beside the grant's searches."""

        def is_too_dear(cap: int) -> bool:
            return self.blocker(budget, Grant(cap, grant.searches, grant.is_last)) is not None

        return largest_cap(self.max_output, is_too_dear)

    def without_hosted_allowance(self, budget: Budget) -> Budget:
        """Return the budget less what a turn needs on hand for the provider's tools, and may never spend."""
        if not (self.request.tools.hosted_input or self.other_models):
            return budget
        working, last = (self._worst_case(Grant(0, is_last=is_last)) for is_last in (False, True))
        extra = {key: max(working[key] - last[key], 0) for key in working}
        return Budget(tuple(g._replace(limit=max(g.limit - extra.get(g.key, 0), 0)) for g in budget.gauges))

    def allowances(self, grant: Grant) -> list[str]:
        """Return what keeps the worst case from being a true bound."""
        request = self.request
        searching = ["searches that the provider runs"] if grant.searches else []
        uncapped = (
            ["a reply that cannot be capped"] if request.wire.writes and not request.takes_a_cap else []
        )
        hosted = [f"the provider's tool {name[:40]}" for name in request.tools.others_hosted[:5]]
        fallbacks = ["a fallback model"] if any(not other.max_output for other in self.other_models) else []
        return [*sorted(request.size.allowances), *searching, *uncapped, *hosted, *fallbacks]

    def _worst_case(self, grant: Grant) -> Amounts:
        bounds = self.bounds(grant)
        worst = dict(self.endpoint.estimator.worst_case(bounds.input, bounds.output))
        for other in self.other_models:
            is_a_tool = other.max_output is not None
            if not (is_a_tool and grant.is_last):
                output = other.max_output or bounds.output
                cost = self.endpoint.pricing_of(other.model).worst_case(bounds.input, output, self.now)
                worst[TOKENS] += other.runs * (bounds.input + output)
                if USD in worst:
                    worst[USD] += other.runs * (cost or 0)
        if USD in worst and self.markup != 1:
            worst[USD] = math.ceil(worst[USD] * self.markup)
        return worst
