"""A model whose every HTTP request is reserved at its worst case, timed, and settled at what it used."""

import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

import anyio
from anyio.to_thread import run_sync

from bats_policies.loose_json import encodable
from bats_policies.prompts import Prompts
from bats_server.errors import BatsError, ConfigError
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import wall_clock
from bats_server.metering.spending import Outcome, Purse, seconds_left, spend_one
from bats_server.models.bounds import InputBounds, parts_of_request
from bats_server.models.ceiling import Ceiling
from bats_server.models.failures import RejectedOptionError, other_failures
from bats_server.models.model import Completion, Message, Model, Request
from bats_server.models.registry import NO_MODEL, PROVIDERS
from bats_server.net.retries import ServiceError, with_retries
from bats_server.pricing.tariff import Tariff
from bats_server.settings import Settings

T = TypeVar("T")
logger = logging.getLogger(__name__)

LEAST_OUTPUT = 256
"""A smaller cap would pay for the input and get half a reply."""
_LONGEST_WAIT = 90
_COUNTING_SECONDS = 5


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
        model = self._model
        self.tariff = Tariff(name, settings.model_prices, model.base_url, model.is_local, model.quirks)
        self._settings = settings
        self._client: object = None
        self._loading = anyio.Lock(fast_acquire=True)
        self.ceiling = Ceiling(self.tariff, settings)
        self._inputs = InputBounds()
        self._rejected: frozenset[str] = frozenset()
        self._can_count = model.quirks.counts_tokens

    async def load(self) -> None:
        async with self._loading:
            if self._client is None:
                for warning in await run_sync(self.warnings):  # This loads the price table.
                    logger.warning("%s %s", self.name, warning)
                self._client = await run_sync(self._model.open)

    def warnings(self) -> list[str]:
        is_unpriced = self.tariff.worst_case(1, 1, wall_clock()) is None
        no_price = "has no known price; --model-prices gives it one" if is_unpriced else ""
        return list(filter(None, (self._model.quirks.warning, no_price, self.tariff.doubt(wall_clock()))))

    async def aclose(self) -> None:
        if (client := self._client) is not None:
            self._client = None
            await self._model.close(client)

    async def can_afford(self, purse: Purse, request: Request, output: int) -> bool:
        output = min(output, self._settings.max_output)
        return await self._output_within_reach(purse, request, output) >= output

    async def generate(self, purse: Purse, role: str, request: Request) -> Completion:
        """Raises `OverBudgetError`, `ServiceError`, or `ConfigError` when a cap needs an unknown price."""
        await self.load()
        thinking = self._settings.thinking if self._model.quirks.takes_thinking else ""
        attempt = partial(self._attempt, purse, role, replace(request, thinking=thinking))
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

    def input_bound(self, request: Request) -> int:
        return self.ceiling.input_bound(self._inputs.of(parts_of_request(request)))

    def _affordable_output(self, purse: Purse, request: Request) -> int:
        on_hand = purse.budget.after(purse.kept)
        return self.ceiling.affordable_output(on_hand, self.input_bound(request), self._settings.max_output)

    async def _output_within_reach(self, purse: Purse, request: Request, wanted: int) -> int:
        """Where the bound on the input is what stands in the way, the provider is asked for its count."""
        affordable = self._affordable_output(purse, request)
        if affordable >= wanted:
            return affordable
        await self._have_counted(request)
        return self._affordable_output(purse, request)

    async def _have_counted(self, request: Request) -> None:
        parts = parts_of_request(request)
        if not self._can_count or not self._inputs.is_loose(parts):
            return
        await self.load()
        try:
            with anyio.fail_after(_COUNTING_SECONDS), other_failures(self._provider):
                self._inputs.note_count(parts, await self._model.count(self._client, request))
        except (ServiceError, TimeoutError) as error:
            self._can_count = False
            logger.info("%s does not count tokens: %s", self.name, error)

    async def _attempt(self, purse: Purse, role: str, request: Request) -> Completion:
        await self.ceiling.compare_notes()
        affordable = await self._output_within_reach(purse, request, self._settings.max_output)
        cap = max(affordable, min(LEAST_OUTPUT, self._settings.max_output))
        request, failure = replace(request, max_output=cap, rejected=self._rejected), None
        bound = self.input_bound(request)

        async def send(entry: Entry) -> Outcome[Completion]:
            nonlocal failure
            try:
                completion = await self._model.complete(self._client, request)
            except ServiceError as error:
                failure = error
                return Outcome(entry.failed(str(error), maybe_billed=error.maybe_billed))
            if completion.usage and (whole_input := completion.usage.whole_input):
                self._inputs.note(parts_of_request(request), whole_input)
            note = completion.blocked or ("cut off" if completion.cut_off else "")
            settled = self.ceiling.settlement(entry, completion.receipt, note, (bound, cap))
            return Outcome(settled, replace(completion, text=encodable(completion.text)))

        seconds = self._settings.model_timeout / 1000
        outcome = await spend_one(purse, self.ceiling.reservation(role, bound, cap), send, seconds)
        await self.ceiling.share_what_it_learnt()
        if outcome.value:
            return outcome.value
        if isinstance(failure, RejectedOptionError):
            logger.warning("%s does not take %s, and is asked again without it", self.name, failure.option)
            self._rejected |= {failure.option}
            return await self._attempt(purse, role, request)
        if outcome.entry.blocker:
            if LEAST_OUTPUT <= self._affordable_output(purse, request) < cap:  # Another call got in first.
                return await self._attempt(purse, role, request)
            raise OverBudgetError(f"the worst case of a call to {self.name} is {outcome.entry.note}")
        if outcome.entry.state is State.REFUSED:
            raise ConfigError(outcome.entry.note)
        raise failure or ServiceError(f"{self.name} was {outcome.entry.note}", retry=True, retry_after=0)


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
