"""One metered request, from the agent to its provider and back. All of its I/O is done, or begun, here.

The order is: read the ledger, decide, reserve, rewrite, relay, settle, learn.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import anyio
from anyio.to_thread import run_sync

from bats_policies.block import render_refusal
from bats_policies.describing import describe_remainder
from bats_policies.limits import SEARCH
from bats_server.errors import LedgerError
from bats_server.gateway.client import Client
from bats_server.gateway.counting import count_tokens
from bats_server.gateway.decide import Admit, CountTokens, Refuse, Situation, decide
from bats_server.gateway.hints import Hints
from bats_server.gateway.learning import learn
from bats_server.gateway.lost_cache import lost_cache_warning
from bats_server.gateway.notes import Conversation, EarlierNotes
from bats_server.gateway.queue import Queue
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.relay import Relay
from bats_server.gateway.replies import MeteredCalls
from bats_server.gateway.request import Findings, ModelRequest
from bats_server.gateway.rewrite import rewrite
from bats_server.gateway.screen_text import ScreenText
from bats_server.gateway.screens import Ending, Mode, Screen, Stop
from bats_server.gateway.settlement import settled, to_reserve
from bats_server.gateway.state import ModelEndpoint, SessionStats
from bats_server.gateway.steering import question_about
from bats_server.gateway.upstream import Upstream
from bats_server.gateway.wires.wire import Wire
from bats_server.ledger import runs
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.holdbacks import Holdback, Holder
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.marks import LANDED, SUBAGENT
from bats_server.ledger.notes import Note
from bats_server.ledger.sessions import Caller
from bats_server.ledger.turns import Role
from bats_server.metering.ledger_session import LedgerSession
from bats_server.models.outcome import CapTooHigh, FieldRejected, RequestOutcome, Served
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock


class RetryWithChangedField:
    """The provider turned down, at no charge, something that we had put into the request."""


class ReservationConflict:
    """Another request reserved the money first."""


@dataclass
class Handler:
    """Takes one request through as many tries as it needs."""

    settings: Settings
    queue: Queue
    must_stop: Callable[[], bool]
    tell_of_a_lost_cache: Callable[[str], None] | None
    """None if the agent has kept its own address, so that we cannot be the cause."""
    tell_of_a_landing: Callable[[str], None] | None
    """None if the person will hear of it in another way."""
    caller: Caller
    session: LedgerSession
    stats: SessionStats
    endpoint: ModelEndpoint
    upstream: Upstream
    client: Client
    hints: Hints
    unused_snapshot: BudgetSnapshot | None
    """The one that came when the session was opened."""
    findings: Findings = Findings()
    _has_stored_a_note: bool = False
    """If its reservation was then lost, the next decision has to replace that note, even with none."""

    async def answer(self, wire: Wire) -> RetryWithChangedField | None:
        """Make one try. Raises `RefusalError` or `LedgerError` only before any reply has begun."""
        request = await self._parse(wire)
        self.findings = replace(self.findings, must_finish=self._screen_of(request).mode is Mode.FINISH)
        await self._record_the_conversation(request)
        try:
            while True:
                admit = await self._wait_for_admission(request)
                if not isinstance(reserved := await self._reserve(request, admit), ReservationConflict):
                    return await self._relay(request, admit, reserved)
                await anyio.lowlevel.checkpoint()
        finally:
            self.queue.move()
            await self.endpoint.estimator.save_overruns()

    async def _parse(self, wire: Wire) -> ModelRequest:
        ledger, conversation = self.session.ledger, Conversation.of(wire.steps(), wire.continues)
        anchors = [place.anchor for place in conversation.places]
        stored = (
            await ledger.database.run(partial(ledger.notes_at, self.session.account, anchors))
            if anchors
            else []
        )
        notes = EarlierNotes.choose(conversation, stored, self.session.stored.id)
        return ModelRequest.of(wire, self.hints, conversation, notes, self.stats)

    def _screen_of(self, request: ModelRequest) -> Screen:
        """Return the screen of the request's conversation, or one that nobody sees for a side request."""
        return self.stats.screen_of(self.hints.conversation) if request.is_seen_by_the_person else Screen()

    async def _record_the_conversation(self, request: ModelRequest) -> None:
        name, ledger = self.caller.conversation, self.session.ledger
        if name and name != self.stats.host_conversation and request.is_seen_by_the_person:
            await ledger.database.run(partial(runs.record_conversation, ledger, self.session.stored, name))
            self.stats.host_conversation = name

    async def _wait_for_admission(self, request: ModelRequest) -> Admit:
        while True:
            snapshot = await self._snapshot()
            decision = decide(
                Situation(
                    request, self.findings, self.endpoint, self.stats, snapshot, self.settings, wall_clock()
                )
            )
            if isinstance(decision, Admit | Refuse):
                _show(decision, self._screen_of(request))
            match decision:
                case Admit():
                    return decision
                case Refuse():
                    raise await self._refusal(request, decision)
                case CountTokens():
                    await self.client.unless_it_hangs_up(partial(self._count, request))
                case _:
                    await self.client.unless_it_hangs_up(self.queue.wait)

    async def _snapshot(self) -> BudgetSnapshot:
        snapshot, self.unused_snapshot, ledger = self.unused_snapshot, None, self.session.ledger
        if snapshot is None:
            snapshot = await ledger.database.run(partial(ledger.snapshot, self.caller))
            self.session.stored = snapshot.session
        if time_is_up := snapshot.without_in_flight.blocker({}):
            log = await run_sync(ledger.log, snapshot.session)
            deadline = snapshot.session.started_at + time_is_up.limit
            late = (
                each for each in log if each.at >= deadline and each.state in (State.RESERVED, State.DONE)
            )
            self.findings = replace(
                self.findings, late_answers=frozenset(each.detail.get(LANDED) for each in late)
            )
        return snapshot

    async def _count(self, request: ModelRequest) -> None:
        counted = await count_tokens(request, self.upstream, self.endpoint, self.stats)
        self.findings = replace(self.findings, has_asked_for_a_count=True, counted=counted)

    async def _refusal(self, request: ModelRequest, refuse: Refuse) -> RefusalError:
        """Record the refusal in the ledger, and return the error to send to the agent."""
        session, blocker = self.session, refuse.blocker
        refused = (
            Entry(SEARCH)
            if blocker.key == SEARCH
            else Entry(request.tool_in_the_ledger, model=self.endpoint.pricing.model)
        )
        is_a_subagents = request.role is Role.SUBAGENT
        detail = {SUBAGENT: True} if is_a_subagents else refuse.top_up.as_detail()
        refused = replace(refused, detail=detail).refused_by(blocker)
        prompt = request.conversation.end.anchor if request.conversation.end else ""
        is_a_repeat = self.stats.refusals.is_a_repeat(prompt * request.is_seen_by_the_person, wall_clock())
        if is_a_repeat and self.hints.is_a_known_host:
            refused = replace(refused, state=State.DUPLICATE)
        await session.reserve([refused])
        if request.conversation_id in self.stats.at_work and request.is_agent_step:
            await self._save_holdback(request, None)
        if is_a_subagents:  # Its refusal is read by the model that called it.
            opening, remedy = render_refusal(blocker), session.remedy(blocker)
        else:
            opening = f"Stopped: {describe_remainder(blocker)}."
            remedy = f"To go on, {refuse.top_up.remedy(session.stored, blocker)}."
        return RefusalError(" ".join(filter(None, (opening, refuse.shortfall, session.hold_advice, remedy))))

    async def _reserve(self, request: ModelRequest, admit: Admit) -> Sequence[Entry] | ReservationConflict:
        """Store the note and the holdback, and reserve. Every later request must find the note to replay."""
        notes = dict(request.notes.to_claim) if request.is_agent_step else {}
        has_changed = self._has_stored_a_note or admit.note != request.notes.at_the_end
        if (end := request.conversation.end) and has_changed:
            notes[end.anchor], self._has_stored_a_note = admit.note or Note(), True
        holdbacks: dict[str, Holdback | None] = {}
        if admit.holdback:
            ended = self.stats.begin_turn(request.conversation_id, request.agent)
            holdbacks = {**dict.fromkeys(ended), request.conversation_id: admit.holdback}
        session, ledger = self.session, self.session.ledger
        if notes or holdbacks:
            await ledger.database.run(partial(ledger.save_conversation, session.stored, notes, holdbacks))
        with anyio.CancelScope(shield=True):
            batch = to_reserve(admit)
            reserved = await session.reserve(
                batch, holdback=admit.leave_free, all_or_nothing=True, ignore_time_limit=True
            )
        if not (refused := next((each for each in reserved if each.state is not State.RESERVED), None)):
            return reserved
        if refused.blocker:
            return ReservationConflict()
        others = [each for each in reserved if each.state is State.RESERVED]
        await session.settle([each.failed("it was never sent", maybe_billed=False) for each in others])
        raise RefusalError(f"{refused.note}.")

    async def _relay(
        self, request: ModelRequest, admit: Admit, reserved: Sequence[Entry]
    ) -> RetryWithChangedField | None:
        relay = Relay(
            admit,
            self.upstream,
            self.client,
            MeteredCalls(self.session, request.answer_tool if admit.grant.is_last else ""),
            self.must_stop,
        )
        is_our_cap = request.takes_a_cap and admit.grant.output != request.wire.asked_output
        try:
            rest = await relay.run(rewrite(request, self.endpoint, self.findings, admit))
        finally:
            outcome = await self._settle(admit, reserved, relay, is_our_cap=is_our_cap)
        learn(self.stats, self.findings, admit, outcome, relay.summary)
        self._check_the_cache(request, admit)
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
            await self._end_the_work(request, admit)
        if has_answered and (admit.grant.is_last or admit.is_warned):
            self._show_the_landing(request, admit)
        if rest is not None:  # Only now, so that the agent's next request finds this one settled.
            await self.client.end(rest)
        return None

    async def _settle(
        self, admit: Admit, reserved: Sequence[Entry], relay: Relay, *, is_our_cap: bool
    ) -> RequestOutcome:
        """Settle however it went. Should reading the outcome fail, the worst case stays held."""
        entries = [
            replace(each, state=State.CANCELLED, note="its reply could not be read") for each in reserved
        ]
        try:
            outcome = relay.outcome
            entries = [settled(each, admit, outcome, is_our_cap=is_our_cap) for each in reserved]
        finally:
            await self.session.settle(entries)
        return outcome

    def _check_the_cache(self, request: ModelRequest, admit: Admit) -> None:
        warning = lost_cache_warning(admit, self.stats.history_of(request.conversation_id))
        if warning and self.tell_of_a_lost_cache and not self.endpoint.has_warned_of_its_cache:
            self.endpoint.has_warned_of_its_cache = True
            self.tell_of_a_lost_cache(warning)

    def _show_the_landing(self, request: ModelRequest, admit: Admit) -> None:
        screen = self._screen_of(request)
        screen.stop = Stop(Ending.LANDED if admit.grant.is_last else Ending.WARNED, admit.top_up)
        if self.tell_of_a_landing and request.is_seen_by_the_person and not screen.is_watched:
            self.tell_of_a_landing(ScreenText(self.session.stored, self.session.budget, screen).notice())

    async def _end_the_work(self, request: ModelRequest, admit: Admit) -> None:
        """Give up the conversation's holdback. A host's main agent keeps it, as sub-agents may wake it."""
        may_wake = admit.holdback if request.is_main_agent else None
        await self._save_holdback(request, may_wake and may_wake._replace(holder=Holder.IDLE_MAIN))

    async def _save_holdback(self, request: ModelRequest, holdback: Holdback | None) -> None:
        ledger, change = self.session.ledger, {request.conversation_id: holdback}
        if not holdback:
            self.stats.at_work.pop(request.conversation_id, None)
        with suppress(LedgerError):  # The old one expires.
            await ledger.database.run(partial(ledger.save_conversation, self.session.stored, {}, change))


def _show(decision: Admit | Refuse, screen: Screen) -> None:
    """Put a decision on the screen. Raises `RefusalError` if the person has to be asked first."""
    screen.question = question_about(decision, screen.mode)
    screen.stop = None
    if screen.question:
        screen.mode = Mode.DO_NOT_ASK  # Should the plugin be gone, the next try is served.
        raise RefusalError(f"{screen.question.text} Send the prompt again to go on.")
    if isinstance(decision, Admit):
        screen.next_turn = decision.estimate.a_turn_later()
    else:
        screen.stop = Stop(Ending.REFUSED, decision.top_up)
