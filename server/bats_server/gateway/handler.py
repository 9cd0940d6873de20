"""The stages of a metered request: read the ledger, decide, reserve, rewrite, relay, settle, learn.

`RequestLedger` does the ledger's I/O, `ModelRelay` the provider's, and `Display` tells people what happened.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import anyio

from bats_server.gateway.client import Client
from bats_server.gateway.counting import count_tokens
from bats_server.gateway.decide import Admit, CountTokens, Refuse, Situation, decide
from bats_server.gateway.display import Display
from bats_server.gateway.hints import Hints
from bats_server.gateway.learning import learn
from bats_server.gateway.notes import Conversation
from bats_server.gateway.queue import Queue
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.relay import ModelRelay
from bats_server.gateway.replies import MeteredCalls
from bats_server.gateway.request import Findings, ModelRequest
from bats_server.gateway.request_ledger import RequestLedger, ReservationConflict
from bats_server.gateway.rewrite import rewrite
from bats_server.gateway.state import ModelEndpoint, SessionStats
from bats_server.gateway.upstream import ProviderUpstream
from bats_server.gateway.wires.wire import Wire
from bats_server.ledger.entries import Entry
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.models.outcome import CapTooHigh, FieldRejected, Served
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock


class RetryWithChangedField:
    """The provider turned down, at no charge, something that we had put into the request."""


@dataclass
class Handler:
    """Takes one request through as many tries as it needs."""

    settings: Settings
    queue: Queue
    must_stop: Callable[[], bool]
    ledger: RequestLedger
    display: Display
    stats: SessionStats
    endpoint: ModelEndpoint
    upstream: ProviderUpstream
    client: Client
    hints: Hints
    findings: Findings = Findings()

    async def answer(self, wire: Wire) -> RetryWithChangedField | None:
        """Make one try. Raises `RefusalError` or `LedgerError` only before any reply has begun."""
        conversation = Conversation.of(wire.steps(), wire.continues)
        notes = await self.ledger.earlier_notes(conversation)
        request = ModelRequest.of(wire, self.hints, conversation, notes, self.stats)
        self.findings = replace(self.findings, must_finish=self.display.must_finish(request))
        await self.ledger.record_conversation(request)
        try:
            while True:
                admit = await self._wait_for_admission(request)
                reserved = await self.ledger.reserve(request, admit)
                if not isinstance(reserved, ReservationConflict):
                    return await self._relay(request, admit, reserved)
                await anyio.lowlevel.checkpoint()
        finally:
            self.queue.wake_all()
            await self.endpoint.estimator.save_overruns()

    async def _wait_for_admission(self, request: ModelRequest) -> Admit:
        while True:
            snapshot = await self._snapshot()
            decision = decide(
                Situation(
                    request, self.findings, self.endpoint, self.stats, snapshot, self.settings, wall_clock()
                )
            )
            if isinstance(decision, Admit | Refuse):
                self.display.show_decision(request, decision)
            match decision:
                case Admit():
                    return decision
                case Refuse():
                    await self.ledger.record_refusal(request, decision, self.endpoint.pricing.model)
                    raise RefusalError(self.display.refusal_message(request, decision))
                case CountTokens():
                    await self.client.unless_it_hangs_up(partial(self._count, request))
                case _:
                    await self.client.unless_it_hangs_up(self.queue.wait)

    async def _snapshot(self) -> BudgetSnapshot:
        snapshot = await self.ledger.snapshot()
        if time_is_up := snapshot.without_in_flight.blocker({}):
            late_answers = await self.ledger.late_answers(snapshot.session, time_is_up)
            self.findings = replace(self.findings, late_answers=late_answers)
        return snapshot

    async def _count(self, request: ModelRequest) -> None:
        counted = await count_tokens(request, self.upstream, self.endpoint, self.stats)
        self.findings = replace(self.findings, has_asked_for_a_count=True, counted=counted)

    async def _relay(
        self, request: ModelRequest, admit: Admit, reserved: Sequence[Entry]
    ) -> RetryWithChangedField | None:
        relay = ModelRelay(
            admit,
            self.upstream,
            self.client,
            MeteredCalls(self.ledger.session, request.answer_tool if admit.grant.is_last else ""),
            self.must_stop,
        )
        is_our_cap = request.takes_a_cap and admit.grant.output != request.wire.asked_max_tokens
        try:
            rest = await relay.run(rewrite(request, self.endpoint, self.findings, admit))
        finally:
            outcome = await self.ledger.settle(admit, reserved, relay, is_our_cap=is_our_cap)
        learn(self.stats, self.findings, admit, outcome, relay.summary)
        self.display.warn_of_a_lost_cache(request, admit)
        if isinstance(outcome, FieldRejected):
            self.findings = replace(self.findings, rejected=self.findings.rejected | {outcome.name})
            return RetryWithChangedField()
        if isinstance(outcome, CapTooHigh):
            self.findings = replace(self.findings, cap_too_high=outcome)
            return RetryWithChangedField()
        # Only the agent can tell whether a reply with no tools to call is its last.
        has_stopped_calling = request.tools.has_own and not relay.summary.tools_called
        has_answered = isinstance(outcome, Served) and (admit.grant.is_last or has_stopped_calling)
        was_stopped = self.client.has_hung_up and request.is_subagent_or_auxiliary
        if request.is_agent_step and (has_answered or was_stopped):
            await self.ledger.release_holdback(request, admit)
        if has_answered and (admit.grant.is_last or admit.is_warned):
            self.display.show_landing(request, admit)
        if rest is not None:  # Only now, so that the agent's next request finds this one settled.
            await self.client.end(rest)
        return None
