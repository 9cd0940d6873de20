"""What one request reads from the ledger and writes to it: notes, holdbacks, reservations and refusals."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import anyio
from anyio.to_thread import run_sync

from bats_policies.budget import Gauge
from bats_policies.limits import SEARCH
from bats_server.errors import LedgerError
from bats_server.gateway.decide import Admit, Refuse
from bats_server.gateway.notes import Conversation, EarlierNotes
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.relay import ModelRelay
from bats_server.gateway.request import ModelRequest
from bats_server.gateway.settlement import settled, to_reserve
from bats_server.gateway.state import SessionStats
from bats_server.ledger import runs
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.holdbacks import Holdback, Holder
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.marks import LANDED, SUBAGENT
from bats_server.ledger.notes import Note
from bats_server.ledger.sessions import Caller, Session
from bats_server.ledger.turns import Role
from bats_server.metering.ledger_session import LedgerSession
from bats_server.models.outcome import RequestOutcome
from bats_server.storage.clock import wall_clock


class ReservationConflict:
    """Another request reserved the money first."""


@dataclass
class RequestLedger:
    """The ledger as one request uses it, over all its tries."""

    caller: Caller
    session: LedgerSession
    stats: SessionStats
    unused_snapshot: BudgetSnapshot | None
    """The snapshot from when the session was opened, until it has been used."""
    _has_stored_a_note: bool = False
    """If so and the reservation was then lost, the next decision must replace that note, even with none."""

    async def earlier_notes(self, conversation: Conversation) -> EarlierNotes:
        ledger, anchors = self.session.ledger, [place.anchor for place in conversation.places]
        stored = (
            await ledger.database.run(partial(ledger.notes_at, self.session.account, anchors))
            if anchors
            else []
        )
        return EarlierNotes.choose(conversation, stored, self.session.stored.id)

    async def record_conversation(self, request: ModelRequest) -> None:
        """Record the host's id for the conversation, so that the run can be resumed."""
        name, ledger = self.caller.conversation, self.session.ledger
        if name and name != self.stats.host_conversation and request.is_seen_by_the_person:
            await ledger.database.run(partial(runs.record_conversation, ledger, self.session.stored, name))
            self.stats.host_conversation = name

    async def snapshot(self) -> BudgetSnapshot:
        """Return the budget. Only the first call reuses the snapshot from when the session was opened."""
        snapshot, self.unused_snapshot, ledger = self.unused_snapshot, None, self.session.ledger
        if snapshot is None:
            snapshot = await ledger.database.run(partial(ledger.snapshot, self.caller))
            self.session.stored = snapshot.session
        return snapshot

    async def late_answers(self, session: Session, time_limit: Gauge) -> frozenset[object]:
        """Return the conversations that have had their last turn since the time ran out."""
        log = await run_sync(self.session.ledger.log, session)
        deadline = session.started_at + time_limit.limit
        late = (each for each in log if each.at >= deadline and each.state in (State.RESERVED, State.DONE))
        return frozenset(each.detail.get(LANDED) for each in late)

    async def record_refusal(self, request: ModelRequest, refuse: Refuse, model: str) -> None:
        """Record a refusal, and free the conversation's holdback. A host's retry counts as a duplicate."""
        blocker = refuse.blocker
        refused = Entry(SEARCH) if blocker.key == SEARCH else Entry(request.tool_in_the_ledger, model=model)
        detail = {SUBAGENT: True} if request.role is Role.SUBAGENT else refuse.top_up.as_detail()
        refused = replace(refused, detail=detail).refused_by(blocker)
        prompt = request.conversation.end.anchor if request.conversation.end else ""
        is_a_repeat = self.stats.refusals.is_a_repeat(prompt * request.is_seen_by_the_person, wall_clock())
        if is_a_repeat and request.hints.is_a_known_host:
            refused = replace(refused, state=State.DUPLICATE)
        await self.session.reserve([refused])
        if request.conversation_id in self.stats.at_work and request.is_agent_step:
            await self._save_holdback(request, None)

    async def reserve(self, request: ModelRequest, admit: Admit) -> Sequence[Entry] | ReservationConflict:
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

    async def settle(
        self, admit: Admit, reserved: Sequence[Entry], relay: ModelRelay, *, is_our_cap: bool
    ) -> RequestOutcome:
        """Settle the reservations, and return the outcome. If that cannot be read, they stay held."""
        entries = [
            replace(each, state=State.CANCELLED, note="its reply could not be read") for each in reserved
        ]
        try:
            outcome = relay.outcome
            entries = [settled(each, admit, outcome, is_our_cap=is_our_cap) for each in reserved]
        finally:
            await self.session.settle(entries)
        return outcome

    async def release_holdback(self, request: ModelRequest, admit: Admit) -> None:
        """Give up the conversation's holdback. A host's main agent keeps it, as sub-agents may wake it."""
        may_wake = admit.holdback if request.is_main_agent else None
        await self._save_holdback(request, may_wake and may_wake._replace(holder=Holder.IDLE_MAIN))

    async def _save_holdback(self, request: ModelRequest, holdback: Holdback | None) -> None:
        ledger, change = self.session.ledger, {request.conversation_id: holdback}
        if not holdback:
            self.stats.at_work.pop(request.conversation_id, None)
        with suppress(LedgerError):  # The old one expires.
            await ledger.database.run(partial(ledger.save_conversation, self.session.stored, {}, change))
