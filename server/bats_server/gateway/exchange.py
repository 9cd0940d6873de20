"""One metered request, from the agent to its provider and back: admit, tell, send, relay, settle."""

from collections.abc import Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from functools import partial

import anyio
import httpx

from bats_policies.limits import SEARCH
from bats_server.errors import LedgerError, root_cause
from bats_server.errors.redaction import redact
from bats_server.gateway.admission import Admission, Admitted, Payer, Queue
from bats_server.gateway.client import Client
from bats_server.gateway.fitting import AddedFields, fit
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.replies import EventStream, MeteredCalls, WholeReply
from bats_server.gateway.searches import searches_of
from bats_server.gateway.settling import marked, settled
from bats_server.gateway.telling import Teller
from bats_server.gateway.turn import Turn
from bats_server.gateway.upstream import NEVER_SENT, Upstream, headers_to_send_back
from bats_server.gateway.wires.json_access import encode
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.in_flight import HEARTBEAT_SECONDS
from bats_server.ledger.notes import Note
from bats_server.metering.spending import Outcome, reserving
from bats_server.net.statuses import TIMED_OUT_UPSTREAM
from bats_server.pricing.reported_usage import ReportedUsage
from bats_server.settings import Settings

_SECONDS_FOR_THE_USAGE = 5


class PutAnotherWayError(Exception):
    """The provider turned down a field that we added, at no charge."""


class _OvertakenError(Exception):
    """Another request reserved the room first."""


@dataclass
class Ending:
    """How a request went. What is not filled in leaves its reservations held."""

    reply: WholeReply | None = None
    is_whole: bool = False
    failure: str = ""
    maybe_billed: bool = False

    @property
    def reply_with_a_receipt(self) -> WholeReply | None:
        """One that came whole, or that had reported its usage before it broke off."""
        if self.reply and (self.is_whole or self.reply.reported.usage):
            return self.reply
        return None


class Exchange:
    def __init__(
        self, turn: Turn, payer: Payer, upstream: Upstream, client: Client, queue: Queue, settings: Settings
    ) -> None:
        self._turn = turn
        self._payer = payer
        self._tab = payer.tab
        self._upstream = upstream
        self._client = client
        self._queue = queue
        self._settings = settings
        self._searches = searches_of(turn, settings.prices)
        self._calls = MeteredCalls(payer.tab)
        self._ending = Ending(failure="it was never sent")
        self._in_flight: Sequence[Entry] = ()
        self._note: Note | None = None
        self._added: AddedFields = {}

    async def run(self) -> None:
        """Raises `RefusalError`, `LedgerError` or `PutAnotherWayError` only before any reply has begun."""
        rest = None
        try:
            async with anyio.create_task_group() as group:
                group.start_soon(self._watch_the_client, group.cancel_scope)
                rest = await self._meter()
                group.cancel_scope.cancel()
        except ExceptionGroup as errors:
            raise root_cause(errors) from None
        if rest is not None:  # Only now, so that the agent's next request finds this one settled.
            await self._client.end(rest)

    async def _meter(self) -> bytes | None:
        """The end of the reply, or None if it broke off."""
        teller = await self._replay_notes()
        admission = Admission(self._turn, self._searches, self._payer, self._upstream, self._queue)
        try:
            while True:
                admitted = await admission.wait_for_room()
                with suppress(_OvertakenError):
                    return await self._send_reserved(admitted, teller)
                await anyio.lowlevel.checkpoint()
        finally:
            self._queue.move()
            await self._turn.offer.estimator.save_overruns()

    async def _send_reserved(self, admitted: Admitted, teller: Teller) -> bytes | None:
        batch = [marked(entry, self._turn, admitted) for entry in admitted.planner.entries(admitted.grant)]
        self._tab.can_wait, self._tab.holdback = True, admitted.holdback
        async with reserving(self._tab, batch) as (reserved, outcomes):
            self._in_flight = list(reserved.values())
            try:
                if len(reserved) == len(batch):
                    await self._tell(admitted, teller)
                    self._added = fit(self._turn, admitted, self._searches, self._in_flight)
                    return await self._send()
            finally:
                for place, entry in reserved.items():
                    outcomes[place] = Outcome(self._outcome_of(entry, admitted))
        refused = outcomes[0].entry
        raise _OvertakenError if refused.blocker else RefusalError(f"{refused.note}.")

    async def _replay_notes(self) -> Teller:
        turn, tab = self._turn, self._tab
        if anchors := turn.conversation.anchors:
            turn.conversation.replay(
                await tab.ledger.database.run(partial(tab.ledger.notes_at, tab.account, anchors))
            )
            turn.count_in(turn.conversation.earlier_notes)
        teller = Teller(turn, tab.stored, self._settings.prompts)
        turn.room_for_a_note = teller.longest_note(tab.budget)
        return teller

    async def _tell(self, admitted: Admitted, teller: Teller) -> None:
        """The note is stored before it is sent, so that every later request can replay it."""
        turn, tab, is_last = self._turn, self._tab, admitted.grant.is_last
        self._note = teller.note_for(admitted.budget, admitted.holdback, is_last=is_last)
        if self._note != turn.conversation.note_at_the_end:
            await tab.ledger.database.run(
                partial(tab.ledger.replace_note, tab.account, turn.conversation.end_anchor, self._note)
            )
        turn.begin(None if is_last else turn.pace(admitted.budget))
        if self._note:
            turn.conversation.end_with(self._note)
            turn.count_in([self._note])

    async def _send(self) -> bytes | None:
        wire = self._turn.wire
        body = encode(wire.body)
        self._ending = Ending()
        try:
            async with aclosing(await self._upstream.send("POST", wire.path, body)) as response:
                return await (self._relay(response) if response.is_success else self._relay_error(response))
        except httpx.HTTPError as error:
            if isinstance(error, NEVER_SENT):
                self._ending = Ending(failure="the provider cannot be reached")
            if self._client.has_headers:
                return None
            raise self._upstream.failure(error) from None

    async def _relay(self, response: httpx.Response) -> bytes:
        kind = response.headers.get("content-type", "")
        is_a_stream = "event-stream" in kind or (not kind and self._turn.wire.body.get("stream"))
        reply = self._ending.reply = (EventStream if is_a_stream else WholeReply)(
            self._turn.wire, self._calls
        )
        await self._client.start(response.status_code, headers_to_send_back(response))
        async for chunk in response.aiter_bytes():
            await self._client.write(await reply.feed(chunk))
        rest = await reply.finish()
        self._ending.is_whole = reply.has_ended or not is_a_stream
        return rest

    async def _relay_error(self, response: httpx.Response) -> bytes:
        """The ledger gets only the status, since an error can quote the prompt."""
        status = response.status_code
        self._ending = Ending(
            failure=f"the provider answered HTTP {status}", maybe_billed=status in TIMED_OUT_UPSTREAM
        )
        if response.has_redirect_location:
            raise RefusalError("The provider redirects this request round the cap; give its final address.")
        complaint = (await response.aread()).decode(errors="surrogateescape")
        if status in (400, 422) and self._turn.offer.learn_from(complaint, self._added):
            raise PutAnotherWayError
        await self._client.start(status, headers_to_send_back(response))
        return redact(complaint).encode(errors="surrogateescape")

    def _outcome_of(self, reserved: Entry, admitted: Admitted) -> Entry:
        ending = self._ending
        if ending.failure:
            return reserved.failed(ending.failure, maybe_billed=ending.maybe_billed)
        if not (reply := ending.reply_with_a_receipt):
            return replace(reserved, state=State.CANCELLED, note="it broke off, so its cost is unknown")
        reported = reply.reported
        if reserved.tool != SEARCH:
            self._learn_from(reported, reply.id)
        return settled(reserved, self._turn, admitted, self._searches, reported)

    def _learn_from(self, reported: ReportedUsage, reply_id: str) -> None:
        turn, usage = self._turn, reported.usage
        # What the provider's own searches found is counted as input too, and says nothing of the request.
        if usage and usage.whole_input and not turn.wire.searches_made(reported):
            turn.learn(usage, reply_id, self._note)
        if not self._calls.calls_allowed:
            turn.end_without_calls()

    async def _watch_the_client(self, scope: anyio.CancelScope) -> None:
        """Keeps the reservations alive, and stops the request when the agent hangs up."""
        while True:
            with anyio.move_on_after(HEARTBEAT_SECONDS):
                await self._client.hang_up()
                break
            if ids := [entry.id for entry in self._in_flight]:
                with suppress(LedgerError):
                    await self._tab.ledger.database.run(
                        partial(self._tab.ledger.keep_alive, self._tab.account, ids)
                    )
        if self._ending.reply and self._ending.reply.has_ended:
            await anyio.sleep(_SECONDS_FOR_THE_USAGE)
        scope.cancel()
