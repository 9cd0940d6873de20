"""A model whose every HTTP request is reserved at its worst case, timed, and settled at what it used."""

import logging
from bisect import bisect_right
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

import anyio
from anyio.to_thread import run_sync

from bats_policies.budget import Amounts
from bats_policies.limits import TOKENS, USD
from bats_policies.loose_json import encodable
from bats_policies.prompts import Prompts
from bats_server.errors import BatsError, ConfigError
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import wall_clock
from bats_server.metering.spending import Outcome, Purse, seconds_left, spend_one
from bats_server.models.model import Completion, Message, Model, Request
from bats_server.models.pricing import Tariff
from bats_server.models.registry import NO_MODEL, PROVIDERS
from bats_server.net.retries import ServiceError, with_retries
from bats_server.settings import Settings

T = TypeVar("T")
logger = logging.getLogger(__name__)

LEAST_OUTPUT = 256
"""A smaller cap would pay for the input and get half a reply."""
_LONGEST_WAIT = 90


class OverBudgetError(BatsError):
    pass


class UnusableReplyError(BatsError):
    pass


class MeteredModel:
    def __init__(self, name: str, settings: Settings) -> None:
        """Raises `ConfigError` for a missing key or extra. The SDK itself is loaded on first use."""
        self.name = name
        self._provider, _, model_id = name.partition(":")
        self._model: Model[Any] = import_module(PROVIDERS[self._provider]).connect(
            self._provider, model_id, settings.base_url
        )
        self.tariff = Tariff(name, settings.model_prices, self._model.base_url, self._model.is_local)
        self._settings = settings
        self._client: object = None
        self._loading = anyio.Lock(fast_acquire=True)
        self._warned = False

    async def load(self) -> None:
        async with self._loading:
            if self._client is None:
                await run_sync(self.worst_case, 0, 0)  # This loads the price table.
                self._client = await run_sync(self._model.open)

    async def aclose(self) -> None:
        if (client := self._client) is not None:
            self._client = None
            await self._model.close(client)

    def worst_case(self, input_tokens: int, output_tokens: int) -> Amounts:
        """Without `usd` when the price is unknown."""
        cost = self.tariff.worst_case(input_tokens, output_tokens, wall_clock())
        return {TOKENS: input_tokens + output_tokens} | ({} if cost is None else {USD: cost})

    def affordable_output(self, purse: Purse, request: Request) -> int:
        """The largest output cap that the money and tokens on hand can cover."""
        budget, bound, most = purse.budget.after(purse.kept), request.input_bound, self._settings.max_output

        def too_dear(cap: int) -> bool:
            return budget.blocker(self.worst_case(bound, cap)) is not None

        return bisect_right(range(1, most), False, key=too_dear) if too_dear(most) else most

    def can_afford(self, purse: Purse, request: Request, output: int) -> bool:
        return self.affordable_output(purse, request) >= min(output, self._settings.max_output)

    async def generate(self, purse: Purse, role: str, request: Request) -> Completion:
        """Raises `OverBudgetError`, `ServiceError`, or `ConfigError` when a cap needs an unknown price."""
        await self.load()
        attempt = partial(self._attempt, purse, role, replace(request, thinking=self._settings.thinking))
        return await with_retries(attempt, seconds_left(purse, _LONGEST_WAIT))

    async def ask(
        self, purse: Purse, role: str, prompt: str, parse: Callable[[str], T], prompts: Prompts
    ) -> T:
        """A reply that `parse` rejects with `ValueError` gets one more try, and then `UnusableReplyError`."""
        request = Request.of(prompt)
        for _ in range(2):
            reply = await self.generate(purse, role, request)
            if reply.blocked:
                raise UnusableReplyError(f"{self.name} withheld its reply ({reply.blocked})")
            try:
                if reply.cut_off:
                    raise ValueError("it was cut off at the output limit")
                return parse(reply.text)
            except ValueError as error:
                problem = str(error)
            again = Message("user", prompts.render("retry", problem=problem))
            request = Request(
                (*request.messages, Message("assistant", reply.text[:2000].strip() or "…"), again)
            )
        raise UnusableReplyError(f"the reply of {self.name} cannot be used: {problem}")

    async def _attempt(self, purse: Purse, role: str, request: Request) -> Completion:
        cap = max(self.affordable_output(purse, request), min(LEAST_OUTPUT, self._settings.max_output))
        request, failure = replace(request, max_output=cap), None

        async def send(entry: Entry) -> Outcome[Completion]:
            nonlocal failure
            try:
                completion = await self._model.complete(self._client, request)
            except ServiceError as error:
                failure = error
                return Outcome(entry.failed(str(error), maybe_billed=error.maybe_billed))
            return Outcome(
                self._settled(entry, completion), replace(completion, text=encodable(completion.text))
            )

        reservation = self._reservation(role, request)
        outcome = await spend_one(purse, reservation, send, self._settings.model_timeout / 1000)
        if outcome.value:
            return outcome.value
        if outcome.entry.blocker:
            if LEAST_OUTPUT <= self.affordable_output(purse, request) < cap:  # Another call got in first.
                return await self._attempt(purse, role, request)
            raise OverBudgetError(f"the worst case of a call to {self.name} is {outcome.entry.note}")
        if outcome.entry.state is State.REFUSED:
            raise ConfigError(outcome.entry.note)
        raise failure or ServiceError(f"{self.name} was {outcome.entry.note}", retry=True, retry_after=0)

    def _reservation(self, role: str, request: Request) -> Entry:
        worst = self.worst_case(request.input_bound, request.max_output)
        if USD not in worst and not self._warned:
            self._warned = True
            logger.warning("%s has no known price; --model-prices gives it one", self.name)
        return Entry(
            role,
            provider=self._provider,
            model=self.name,
            cost=0 if worst.get(USD) == 0 else None,
            held_usd=worst.get(USD, 0),
            held_tokens=worst[TOKENS],
            detail={"input_bound": request.input_bound, "max_output": request.max_output},
        )

    def _settled(self, entry: Entry, completion: Completion) -> Entry:
        note = completion.blocked or ("cut off" if completion.cut_off else "")
        if completion.usage is None:
            return entry.done(f"{note}; no usage was reported".lstrip("; "))
        cost, source = self.tariff.quote(completion.usage, wall_clock())
        if completion.cost is not None:
            cost, source = completion.cost, "provider"
        detail = {**completion.reported, "priced_by": source}
        return replace(entry.used(completion.usage, cost), note=note, detail=detail)


def model_for(role: str, settings: Settings) -> MeteredModel | None:
    name = settings.model_of(role)
    return None if name == NO_MODEL else MeteredModel(name, settings)


@asynccontextmanager
async def closing_models(models: Iterable[MeteredModel | None]) -> AsyncIterator[None]:
    try:
        yield
    finally:
        with anyio.move_on_after(2, shield=True):
            for model in filter(None, models):
                await model.aclose()
