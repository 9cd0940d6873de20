"""The most that a request to one model can take, by its price and by what its replies have shown."""

import logging
from bisect import bisect_right
from dataclasses import replace

import anyio

from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TOKENS, USD
from bats_policies.usage import Usage
from bats_server.ledger.entries import PRICE_REMEDY, Entry
from bats_server.models.bounds import Bound
from bats_server.models.overruns import Overruns
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.reported_usage import ReportedUsage
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock
from bats_server.storage.shelf import Shelf

logger = logging.getLogger(__name__)

_REMEMBERED_MILLISECONDS = 30 * 24 * 60 * 60 * 1000
_NOTES_BYTES = 1_000_000
_AFTER_AN_OVERRUN = (
    "That can pass a cap. It is billed in full, and more is reserved for this model from now on."
)


class WorstCaseEstimator:
    def __init__(self, pricing: ModelPricing, settings: Settings) -> None:
        self.pricing = pricing
        self._overruns = Overruns()
        self._notes = Shelf(
            settings.home / "overruns-v1.db", Overruns, _REMEMBERED_MILLISECONDS, _NOTES_BYTES
        )
        # A price that a person sets is a fresh start.
        self._key = (pricing.model, pricing.base_url, sorted(settings.model_prices.items()))

    def input_bound(self, sent: Bound) -> int:
        return sent.tokens + self._overruns.extra_input

    def worst_case(self, input_tokens: int, cap: int) -> Amounts:
        """Without `usd` when the price is unknown."""
        tokens = (input_tokens, self._overruns.output_bound(cap))
        cost = self._overruns.cost_bound(self.pricing.worst_case(*tokens, wall_clock()), *tokens)
        return {TOKENS: sum(tokens)} | ({} if cost is None else {USD: cost})

    def affordable_output(self, budget: Budget, input_bound: int, most: int) -> int:
        """The largest output cap, up to `most`, that the money and tokens on hand can cover."""

        def too_dear(cap: int) -> bool:
            return budget.blocker(self.worst_case(input_bound, cap)) is not None

        return bisect_right(range(1, most), False, key=too_dear) if too_dear(most) else most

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

    def settlement(
        self, entry: Entry, reported: ReportedUsage, note: str, bounds: tuple[int, int] | None
    ) -> Entry:
        """`bounds` are of the input and the output. With None there were none, and nothing is learnt."""
        quote = self.pricing.price(reported, wall_clock())
        cost, notes, detail = quote.cost, [note], self.pricing.record(quote, reported)
        if reported.usage is None:
            notes.append("no usage was reported")
            entry = entry if cost is None else replace(entry, cost=cost, held_usd=0)
        else:
            entry = entry.used(reported.usage, cost)
            expected = (
                cost
                if reported.has_the_usual_price
                else self.pricing.quote(reported.usage, wall_clock()).cost
            )
            if overrun := bounds and self._learn(reported.usage, cost, expected, *bounds):
                notes.append(overrun)
                detail["overrun"] = overrun
        return replace(entry.done("; ".join(filter(None, notes))), detail=detail)

    def _learn(self, usage: Usage, cost: int | None, expected: int | None, input_bound: int, cap: int) -> str:
        """Widens the bounds that a reply passed, and says which those are."""
        known = self._overruns
        self._overruns, by_tokens = self._overruns.after_tokens(usage, input_bound, cap)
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
        """With the other roles and processes that use this model."""
        stored = await self._notes.get(self._key) or Overruns()
        self._overruns = self._overruns.with_those_of(stored)
        if self._overruns != stored:
            await self._notes.put(self._key, self._overruns)
