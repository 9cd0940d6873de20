"""A model whose every HTTP request is reserved at its worst case, timed, and settled at what it used."""

import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import anyio
from anyio.to_thread import run_sync

from bats_policies.loose_json import encodable, encodable_json
from bats_server.errors import BatsError, ConfigError, clip
from bats_server.ledger.entries import Entry, State
from bats_server.metering.spending import BudgetSession, Outcome, seconds_left, spend_one
from bats_server.models.bounds import InputBounds, parts_of_request
from bats_server.models.failures import RejectedOptionError, http_status_of
from bats_server.models.model import LOW_EFFORT, Completion, Model, NativeCall, Request
from bats_server.models.outcome import MaybeBilled, NotBilled, Served
from bats_server.models.overruns import ReservedTokens
from bats_server.models.window import Window
from bats_server.models.worst_case import WorstCaseEstimator
from bats_server.net.retries import ServiceError, with_retries
from bats_server.net.statuses import NO_SUCH_ENDPOINT
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.settings import Settings
from bats_server.settings.providers import NO_MODEL, PROVIDERS
from bats_server.storage.clock import wall_clock

logger = logging.getLogger(__name__)

LEAST_OUTPUT = 256
"""The lowest output cap, in tokens. A lower one would pay for the input and get half a reply."""
_MAX_RETRY_WAIT_SECONDS = 90
_COUNT_TIMEOUT_SECONDS = 5
_MAX_REASON_CHARS = 400


class OverBudgetError(BatsError):
    """The budget cannot cover a model call."""


class MeteredModel:
    """One model, with its price, its retries, and what has been learnt about its server."""

    def __init__(self, name: str, settings: Settings, *, is_patient: bool = False) -> None:
        """Set the model up, or raise `ConfigError` for a missing key or extra.

        The SDK itself is loaded on first use. A model that `is_patient` waits longer for a busy provider,
        which suits work that no host is waiting for.
        """
        self.name = name
        self.max_output = settings.max_output
        self.window = Window()
        self.takes_tools = settings.tool_calls == "native"
        self.tell: Callable[[str], None] = partial(logger.warning, "%s")
        """Called with a message for each retry, and for each change that a request needed."""
        self._is_patient = is_patient
        self._provider, _, model_id = name.partition(":")
        module = import_module(f"bats_server.models.{PROVIDERS[self._provider].module}")
        self._model: Model[Any] = module.connect(self._provider, model_id, settings.base_url)
        model = self._model
        self.pricing = ModelPricing(
            name, PriceSources.of(settings), model.base_url, model.is_local, model.quirks
        )
        self.may_cut_prompts = model.quirks.may_cut_prompts
        self.clears_old_results = model.quirks.clears_old_results
        self._settings = settings
        self._client: object = None
        self._loading = anyio.Lock(fast_acquire=True)
        self.estimator = WorstCaseEstimator(self.pricing, settings)
        self._inputs = InputBounds()
        self._rejected: frozenset[str] = frozenset()
        self._has_called = False
        self._can_count = model.quirks.counts_tokens

    async def load(self) -> None:
        async with self._loading:
            if self._client is None:
                await self.pricing.look_up(wall_clock())
                for warning in await run_sync(self.warnings):
                    logger.warning("%s %s", self.name, warning)
                self._client = await run_sync(self._model.open)

    def warnings(self) -> list[str]:
        return list(filter(None, (self._model.quirks.warning, self.pricing.price_warning(wall_clock()))))

    async def aclose(self) -> None:
        if (client := self._client) is not None:
            self._client = None
            await self._model.close(client)

    async def can_afford(self, session: BudgetSession, request: Request, output: int) -> bool:
        output = min(output, self.max_output)
        return await self._affordable_output_after_counting(session, request, output) >= output

    async def generate(self, session: BudgetSession, role: str, request: Request) -> Completion:
        """Send a request, with retries, and return the reply.

        Each try is reserved and settled by itself. Raise `OverBudgetError`, `ServiceError`, or `ConfigError`
        when a cap needs an unknown price.
        """
        await self.load()
        thinking = (request.thinking or self._settings.thinking) if self._model.quirks.takes_thinking else ""
        attempt = partial(self._attempt, session, role, replace(request, thinking=thinking))
        return await with_retries(
            attempt,
            seconds_left(session, _MAX_RETRY_WAIT_SECONDS),
            is_patient=self._is_patient,
            on_wait=lambda error, delay: self.tell(f"{error}; trying again in {delay:.1f} s"),
        )

    def can_think_less(self, request: Request) -> bool:
        """Tell whether the request may be retried at low effort. An effort that a person chose stands."""
        is_chosen = self._settings.thinking or request.thinking == LOW_EFFORT
        return self._model.quirks.takes_thinking and not is_chosen

    def input_bound(self, request: Request) -> int:
        return self.estimator.input_bound(self._inputs.of(parts_of_request(request)))

    def _affordable_output(self, session: BudgetSession, request: Request) -> int:
        on_hand = session.budget.after(session.holdback)
        return self.estimator.affordable_output(on_hand, self.input_bound(request), self.max_output)

    async def _affordable_output_after_counting(
        self, session: BudgetSession, request: Request, wanted: int
    ) -> int:
        """Return the largest output cap that the budget can cover.

        If that is less than `wanted`, the provider is first asked to count the input, which may lower its
        bound.
        """
        affordable = self._affordable_output(session, request)
        if affordable >= wanted:
            return affordable
        await self._count_tokens(request)
        return self._affordable_output(session, request)

    async def _count_tokens(self, request: Request) -> None:
        """Ask the provider to count the input, if it can and that is worth it. A failure is only logged."""
        parts = parts_of_request(request)
        if not self._can_count or not self._inputs.is_loose(parts):
            return
        await self.load()
        try:
            with anyio.fail_after(_COUNT_TIMEOUT_SECONDS):
                self._inputs.remember_count(
                    parts, await self._model.count(self._client, replace(request, rejected=self._rejected))
                )
        except Exception as error:  # Each SDK has its own classes, and a count is only a help.
            self._can_count = http_status_of(error) not in NO_SUCH_ENDPOINT
            logger.info("%s did not count the tokens: %s", self.name, type(error).__name__)

    async def _attempt(self, session: BudgetSession, role: str, request: Request) -> Completion:
        """Reserve, send and settle one request.

        It is tried again without an option that the server rejects, or with a lower cap if another call took
        the money first.
        """
        await self.estimator.sync_overruns()
        await self.pricing.look_up(wall_clock())
        wanted = self.window.output_cap(request, self.max_output)
        affordable = await self._affordable_output_after_counting(session, request, wanted)
        cap = min(max(affordable, LEAST_OUTPUT), wanted)
        request, failure = replace(request, max_output=cap, rejected=self._rejected), None
        bounds = ReservedTokens(self.input_bound(request), cap, self.estimator.input_margin)

        async def send(entry: Entry) -> Outcome[Completion]:
            nonlocal failure
            try:
                completion = _encodable(await self._model.complete(self._client, request))
            except ServiceError as error:
                failure = error
                unserved = (MaybeBilled if error.maybe_billed else NotBilled)(str(error))
                return Outcome(self.estimator.settle(entry, unserved, bounds))
            lost_its_tools = self._has_lost_its_tools(request, completion)
            tokens_read_if_cut = 0 if lost_its_tools else self._record_input_count(request, completion)
            settled = self.estimator.settle(
                entry, Served(completion.reported), bounds, _describe_ending(completion)
            )
            annotated = replace(
                completion,
                cap=cap,
                cap_is_the_budgets=cap < wanted,
                tokens_read_if_cut=tokens_read_if_cut,
                lost_its_tools=lost_its_tools,
            )
            return Outcome(settled, annotated)

        seconds = self._settings.model_timeout / 1000
        outcome = await spend_one(session, self.estimator.reservation(role, bounds.input, cap), send, seconds)
        await self.estimator.save_overruns()
        if outcome.value:
            return outcome.value
        if isinstance(failure, RejectedOptionError):
            self.tell(f"{self.name} does not take {failure.option}, and is asked another way")
            self._rejected |= {failure.option}
            return await self._attempt(session, role, request)
        if outcome.entry.blocker:
            if LEAST_OUTPUT <= self._affordable_output(session, request) < cap:  # Another call got in first.
                return await self._attempt(session, role, request)
            raise OverBudgetError(f"the worst case of a call to {self.name} is {outcome.entry.note}")
        if outcome.entry.state is State.REFUSED:
            raise ConfigError(outcome.entry.note)
        raise failure or ServiceError(f"{self.name} was {outcome.entry.note}", retry=True, retry_after=0)

    def _has_lost_its_tools(self, request: Request, completion: Completion) -> bool:
        """Tell whether the server left the tools out, as it does when a model's chat template has none."""
        self._has_called |= bool(completion.calls)
        is_in_doubt = self.may_cut_prompts and request.tools and request.may_call and not self._has_called
        counted = completion.usage.whole_input if completion.usage else 0
        return bool(is_in_doubt and counted and self.window.lacks_the_tools(request, counted))

    def _record_input_count(self, request: Request, completion: Completion) -> int:
        """Learn from the provider's count of the input. Return it if the request was cut, and otherwise 0."""
        if not (counted := completion.usage.whole_input if completion.usage else 0):
            return 0
        if self.may_cut_prompts and self.window.seems_cut(request, counted):
            return counted
        self._inputs.remember(parts_of_request(request), counted)
        self.window.record_uncut_count(request, counted)
        return 0


def _describe_ending(completion: Completion) -> str:
    """Name the kind of an unusual ending.

    The provider's explanation is left out, as it can quote the prompt.
    """
    ending = completion.blocked or completion.malformed
    return clip(ending.partition(":")[0], 40) or ("cut off" if completion.cut_off else "")


def _encodable(completion: Completion) -> Completion:
    calls = (NativeCall(*encodable_json([call.id, call.name, call.arguments])) for call in completion.calls)
    return replace(
        completion,
        text=encodable(completion.text),
        blocked=clip(encodable(completion.blocked), _MAX_REASON_CHARS),
        malformed=encodable(completion.malformed),
        calls=tuple(calls),
        as_given=tuple(encodable_json(completion.as_given)),
    )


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
