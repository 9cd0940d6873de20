"""The most that a request to one model can take, by its price and by what its replies have shown."""

import logging
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace

import anyio

from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TOKENS, USD
from bats_policies.money import Rates
from bats_policies.usage import Usage
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.marks import ESTIMATE, PRICE_REMEDY
from bats_server.models.bounds import InputBound
from bats_server.models.outcome import Interrupted, MaybeBilled, RequestOutcome, Served
from bats_server.models.overruns import Overruns, ReservedTokens
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.reported_usage import ReportedUsage
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock
from bats_server.storage.disk_cache import DiskCache

logger = logging.getLogger(__name__)

_OVERRUNS_TTL_MILLISECONDS = 30 * 24 * 60 * 60 * 1000
_OVERRUNS_FILE, _OVERRUNS_BYTES = "overruns-v1.db", 1_000_000
_AFTER_AN_OVERRUN = (
    "That can pass a cap. It is billed in full, and more is reserved for this model from now on."
)


def largest_cap(most: int, is_too_dear: Callable[[int], bool]) -> int:
    """Return the largest output cap up to `most` that is not too dear, or 0."""
    return bisect_right(range(1, most), False, key=is_too_dear) if is_too_dear(most) else most


class WorstCaseEstimator:
    """Turns one model's requests into reservations, and their outcomes into settlements."""

    def __init__(self, pricing: ModelPricing, settings: Settings) -> None:
        self.pricing = pricing
        self._overruns = Overruns()
        self._stored = DiskCache(
            settings.home / _OVERRUNS_FILE, Overruns, _OVERRUNS_TTL_MILLISECONDS, _OVERRUNS_BYTES
        )
        # A price that a person sets is a fresh start.
        self._key = (pricing.model, pricing.base_url, sorted(settings.model_prices.items()))

    @property
    def input_margin(self) -> int:
        """Return the tokens that this provider may add to a request, going by what it has added before."""
        return self._overruns.extra_input

    @property
    def margin_advice(self) -> str:
        """Say, for a refusal, that earlier overruns have raised the worst case. Empty if none has."""
        if self._overruns == Overruns():
            return ""
        return (
            f"That includes a margin, because {self.pricing.model} has passed its bounds before; "
            f"to reset it, delete {_OVERRUNS_FILE} in the bats-mcp home and start again."
        )

    def input_bound(self, sent: InputBound) -> int:
        return sent.tokens + self.input_margin

    def rates(self, input_tokens: int, at: int) -> Rates | None:
        """Return the price's rates, raised as the worst case is where the provider has charged more."""
        rates = self.pricing.rates(input_tokens, at)
        return rates and Rates(*(self._overruns.cost_bound(rate, 0, 0) or 0 for rate in rates))

    def worst_case(self, input_tokens: int, cap: int) -> Amounts:
        """Return the most tokens and money that a request can take. An unknown price gives no `usd`."""
        tokens = (input_tokens, self._overruns.output_bound(cap))
        cost = self._overruns.cost_bound(self.pricing.worst_case(*tokens, wall_clock()), *tokens)
        return {TOKENS: sum(tokens)} | ({} if cost is None else {USD: cost})

    def affordable_output(self, budget: Budget, input_bound: int, most: int) -> int:
        """Return the largest output cap, up to `most`, that the money and tokens on hand can cover."""
        return largest_cap(most, lambda cap: budget.blocker(self.worst_case(input_bound, cap)) is not None)

    def reservation(self, role: str, input_bound: int, cap: int) -> Entry:
        worst = self.worst_case(input_bound, cap)
        remedy = {} if USD in worst else {PRICE_REMEDY: self.pricing.remedy(wall_clock())}
        return Entry(
            role,
            provider=self.pricing.model.partition(":")[0],
            model=self.pricing.model,
            cost=0 if worst.get(USD) == 0 else None,
            held_usd=worst.get(USD, 0),
            held_tokens=worst[TOKENS],
            detail={"input_bound": input_bound, "max_output": cap, **remedy},
        )

    def settle(
        self, reserved: Entry, outcome: RequestOutcome, bounds: ReservedTokens | None, note: str = ""
    ) -> Entry:
        """Return the entry that replaces a reservation. With no `bounds`, no overrun is learnt."""
        if isinstance(outcome, Served):
            return self._served(reserved, outcome.reported, note, bounds)
        if isinstance(outcome, Interrupted):
            return self._interrupted(reserved, outcome)
        return reserved.failed(outcome.reason, maybe_billed=isinstance(outcome, MaybeBilled))

    def _interrupted(self, reserved: Entry, outcome: Interrupted) -> Entry:
        """Book what was reported as spent, and hold the most that can have been billed besides."""
        reported, usage = outcome.reported, outcome.reported.usage or Usage()
        output = max(outcome.output_bound - usage.output, 0)
        held = dict(self.worst_case(usage.whole_input + outcome.unreported_input, output))
        quote = self.pricing.price(reported, wall_clock())
        if reported.usage:
            for measure, amount in self.worst_case(usage.whole_input, 0).items():
                held[measure] -= amount
        is_free = reserved.cost == 0
        return replace(
            reserved,
            state=State.CANCELLED,
            note=f"it broke off; up to {output} more tokens of output are held as an estimate",
            usage=usage,
            cost=0 if is_free else quote.cost,
            held_usd=min(held.get(USD, 0), max(reserved.held_usd - (quote.cost or 0), 0)),
            held_tokens=min(held[TOKENS], max(reserved.held_tokens - usage.total, 0)),
            detail={**self.pricing.record(quote, reported), ESTIMATE: output},
        )

    def _served(
        self, entry: Entry, reported: ReportedUsage, note: str, bounds: ReservedTokens | None
    ) -> Entry:
        """Book a whole reply at its cost, and learn from any overrun. Without usage, its tokens stay held."""
        quote = self.pricing.price(reported, wall_clock())
        cost, remarks, detail = quote.cost, [note], self.pricing.record(quote, reported)
        if reported.usage is None:
            remarks.append("no usage was reported")
            entry = entry if cost is None else replace(entry, cost=cost, held_usd=0)
        else:
            entry = entry.used(reported.usage, cost)
            expected = (
                cost
                if reported.has_the_usual_price
                else self.pricing.quote(reported.usage, wall_clock()).cost
            )
            if overrun := bounds and self._learn(reported.usage, cost, expected, bounds):
                remarks.append(overrun)
                detail["overrun"] = overrun
        return replace(entry.done("; ".join(filter(None, remarks))), detail=detail)

    def _learn(self, usage: Usage, cost: int | None, expected: int | None, bounds: ReservedTokens) -> str:
        """Widen the bounds that a reply passed, and say which those are."""
        known = self._overruns
        self._overruns, by_tokens = self._overruns.after_tokens(usage, bounds)
        self._overruns, by_cost = self._overruns.after_cost(usage, cost, expected)
        passed = " and ".join((*by_tokens, *by_cost))
        if passed and self._overruns != known:
            logger.warning("WARNING: %s %s. %s", self.pricing.model, passed, _AFTER_AN_OVERRUN)
        return passed and f"it {passed}"

    async def save_overruns(self) -> None:
        if self._overruns != Overruns():
            with anyio.CancelScope(shield=True):
                await self.sync_overruns()

    async def sync_overruns(self) -> None:
        """Merge this model's overruns with those on disk, keeping the larger of each, and save them."""
        stored = await self._stored.get(self._key) or Overruns()
        self._overruns = self._overruns.merged_with(stored)
        if self._overruns != stored:
            await self._stored.put(self._key, self._overruns)
