"""The most that a request to one model can take, by its price and by what its replies have shown."""

import logging
from bisect import bisect_right

from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TOKENS, USD
from bats_server.ledger.ledger import wall_clock
from bats_server.models.bounds import InputBounds
from bats_server.models.model import Request
from bats_server.models.overruns import Overruns
from bats_server.pricing.receipts import Receipt
from bats_server.pricing.tariff import Tariff
from bats_server.settings import Settings
from bats_server.storage.shelf import Shelf

logger = logging.getLogger(__name__)

_REMEMBERED_MILLISECONDS = 30 * 24 * 60 * 60 * 1000
_NOTES_BYTES = 1_000_000
_AFTER_AN_OVERRUN = (
    "That can pass a cap. It is billed in full, and more is reserved for this model from now on."
)


class Ceiling:
    def __init__(self, tariff: Tariff, settings: Settings) -> None:
        self.inputs = InputBounds()
        self._tariff = tariff
        self._max_output = settings.max_output
        self._overruns = Overruns()
        self._notes = Shelf(
            settings.home / "overruns-v1.db", Overruns, _REMEMBERED_MILLISECONDS, _NOTES_BYTES
        )
        # A price that a person sets is a fresh start.
        self._key = (tariff.model, tariff.base_url, sorted(settings.model_prices.items()))

    def input_bound(self, request: Request) -> int:
        return self.inputs.of(request) + self._overruns.extra_input

    def worst_case(self, input_tokens: int, cap: int) -> Amounts:
        """Without `usd` when the price is unknown."""
        tokens = (input_tokens, self._overruns.output_bound(cap))
        cost = self._overruns.cost_bound(self._tariff.worst_case(*tokens, wall_clock()), *tokens)
        return {TOKENS: sum(tokens)} | ({} if cost is None else {USD: cost})

    def affordable_output(self, budget: Budget, request: Request) -> int:
        """The largest output cap that the money and tokens on hand can cover."""
        bound, most = self.input_bound(request), self._max_output

        def too_dear(cap: int) -> bool:
            return budget.blocker(self.worst_case(bound, cap)) is not None

        return bisect_right(range(1, most), False, key=too_dear) if too_dear(most) else most

    def learn(self, request: Request, input_bound: int, receipt: Receipt) -> str:
        """Tightens the bounds by what was reported, and widens those that it passed. Says which those are."""
        if (usage := receipt.usage) is None:
            return ""
        if whole_input := usage.input + usage.cached:  # A server that does not count reports 0.
            self.inputs.note(request, whole_input)
        now, known = wall_clock(), self._overruns
        cost, expected = self._tariff.price(receipt, now).cost, self._tariff.quote(usage, now).cost
        self._overruns, by_tokens = self._overruns.after_tokens(usage, input_bound, request.max_output)
        self._overruns, by_cost = self._overruns.after_cost(usage, cost, expected)
        passed = " and ".join((*by_tokens, *by_cost))
        if passed and self._overruns != known:
            logger.warning("WARNING: %s %s. %s", self._tariff.model, passed, _AFTER_AN_OVERRUN)
        return passed and f"it {passed}"

    async def compare_notes(self) -> None:
        """With the other roles and processes that use this model."""
        stored = await self._notes.get(self._key) or Overruns()
        self._overruns = self._overruns.with_those_of(stored)
        if self._overruns != stored:
            await self._notes.put(self._key, self._overruns)
