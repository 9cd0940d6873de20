"""Sends a request to its provider, passes the reply on to the agent, and says how it ended."""

import math
import time
from collections.abc import Callable
from contextlib import aclosing

import anyio
import httpx

from bats_server.errors import root_cause
from bats_server.errors.redaction import redact
from bats_server.gateway.client import Client
from bats_server.gateway.decide import Admit
from bats_server.gateway.learning import ReplySummary
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.replies import EventStream, MeteredCalls, WholeReply
from bats_server.gateway.reservations import Grant
from bats_server.gateway.upstream import NEVER_SENT, ProviderUpstream, headers_to_send_back
from bats_server.gateway.wires.json_access import encode
from bats_server.models.outcome import (
    CapTooHigh,
    FieldRejected,
    Interrupted,
    MaybeBilled,
    NotBilled,
    RequestOutcome,
    Sent,
    Served,
    classify,
    status_of,
)
from bats_server.pricing.reported_usage import ReportedUsage
from bats_server.storage.clock import wall_clock

# How long a reply is read on after its agent has hung up, for what is still to come.
_SECONDS_FOR_THE_USAGE, _SECONDS_FOR_THE_INPUT, _SECONDS_FOR_THE_WHOLE_REPLY = 5, 20, 300
_POLL_SECONDS = 0.02
_UNSEEN_OUTPUT_TOKENS = 400
"""The tokens that a provider may write between our hanging up and its noticing."""
_FEWEST_BYTES_PER_TOKEN = 2


class ModelRelay:
    """One try at one request. Its `outcome` is right at any moment, so also when it is cancelled."""

    def __init__(
        self,
        admit: Admit,
        upstream: ProviderUpstream,
        client: Client,
        calls: MeteredCalls,
        must_stop: Callable[[], bool],
    ) -> None:
        self._admit = admit
        self._wire = admit.reservations.request.wire
        self._endpoint = admit.reservations.endpoint
        self._upstream = upstream
        self._client = client
        self._calls = calls
        self._must_stop = must_stop
        self._failure: RequestOutcome | None = NotBilled("it was never sent")
        self._reply: WholeReply | None = None
        self._is_whole = False
        self._writing_since = 0

    async def run(self, sent: Sent) -> bytes | None:
        """Relay all but the end of the reply, and return that. None means that there is no end to send.

        Raises `RefusalError` only before any reply has begun.
        """
        rest = None
        try:
            async with anyio.create_task_group() as group:
                group.start_soon(self._stop_after_a_hang_up, group.cancel_scope)
                rest = await self._send(sent)
                group.cancel_scope.cancel()
        except ExceptionGroup as errors:
            raise root_cause(errors) from None
        return rest

    @property
    def outcome(self) -> RequestOutcome:
        reply = self._reply
        if self._failure:
            return self._failure
        reported = reply.reported if reply else ReportedUsage()
        if reported.usage:
            return Served(reported)
        if reply and reply.error is not None and not reply.output_bytes:
            return classify(status_of(reply.error), "", Sent())
        if reply and self._is_whole and reply.error is None:
            return Served(reported)
        if not reply and not (self._client.has_hung_up and self._wire.is_streamed):
            return MaybeBilled("no reply came, so its cost is unknown")
        return self._interruption()

    @property
    def summary(self) -> ReplySummary:
        calls = self._calls
        return ReplySummary(self._reply.id if self._reply else "", calls.tools_called, calls.dropped)

    async def _send(self, sent: Sent) -> bytes | None:
        body = encode(self._wire.body)
        self._failure, self._writing_since = None, wall_clock()
        try:
            async with aclosing(await self._upstream.send("POST", self._wire.path, body)) as response:
                return await (self._pass_on(response) if response.is_success else self._fail(response, sent))
        except httpx.HTTPError as error:
            if isinstance(error, NEVER_SENT):
                self._failure = NotBilled("the provider cannot be reached")
            if self._client.has_headers:
                return None
            raise self._upstream.failure(error) from None

    async def _pass_on(self, response: httpx.Response) -> bytes:
        kind = response.headers.get("content-type", "")
        is_a_stream = "event-stream" in kind or (not kind and self._wire.is_streamed)
        reply = self._reply = (EventStream if is_a_stream else WholeReply)(self._wire, self._calls)
        await self._client.start(response.status_code, headers_to_send_back(response))
        async for chunk in response.aiter_bytes():
            if self._wire.reports_input_first and not reply.has_begun:
                self._writing_since = wall_clock()
            await self._client.write(await reply.feed(chunk))
        rest = await reply.finish()
        self._is_whole = reply.has_ended or not is_a_stream
        return rest

    async def _fail(self, response: httpx.Response, sent: Sent) -> bytes | None:
        status = response.status_code
        self._failure = classify(status, "", sent)  # In case the body never comes.
        if response.has_redirect_location:
            raise RefusalError("The provider redirects this request round the cap; give its final address.")
        self._upstream.check_the_key(status)
        complaint = (await response.aread()).decode(errors="surrogateescape")
        self._failure = classify(status, complaint, sent)
        if isinstance(self._failure, FieldRejected | CapTooHigh):
            return None
        await self._client.start(status, headers_to_send_back(response))
        return redact(complaint).encode(errors="surrogateescape")

    async def _stop_after_a_hang_up(self, scope: anyio.CancelScope) -> None:
        await self._client.wait_for_a_hang_up()
        self._calls.stop_charging()
        since = time.monotonic()
        while not self._must_stop():
            if time.monotonic() - since >= self._seconds_to_read_on():
                break
            await anyio.sleep(_POLL_SECONDS)
        scope.cancel()

    def _seconds_to_read_on(self) -> int:
        """Return how long the reply is worth reading with nobody waiting for it, as things stand."""
        reply = self._reply
        if not any(entry.held_usd for entry in self._admit.entries):
            return 0
        if self._bills_whole_reply:
            return _SECONDS_FOR_THE_WHOLE_REPLY
        if reply and reply.has_ended:
            return _SECONDS_FOR_THE_USAGE
        is_input_to_come = self._wire.reports_input_first and not (reply and reply.has_begun)
        return _SECONDS_FOR_THE_INPUT if is_input_to_come else 0

    @property
    def _bills_whole_reply(self) -> bool:
        return self._endpoint.quirks.bills_whole_reply or not self._wire.is_streamed

    def _interruption(self) -> Interrupted:
        """Return the outcome of a reply that broke off, with the most that it may have used."""
        reservations, grant, reply = self._admit.reservations, self._admit.grant, self._reply
        reported = reply.so_far if reply else ReportedUsage()
        output = reservations.bounds(grant).output
        was_ended_by_the_provider = reply is not None and reply.error is not None
        if was_ended_by_the_provider or not self._bills_whole_reply:
            seconds = max(wall_clock() - self._writing_since, 0) / 1000
            by_time = math.ceil(seconds * self._endpoint.tokens_per_second) * self._wire.alternatives
            by_size = (reply.output_bytes if reply else 0) // _FEWEST_BYTES_PER_TOKEN
            output = min(max(by_time, by_size) + _UNSEEN_OUTPUT_TOKENS, output)
        searches = grant.searches if self._bills_whole_reply else self._wire.searches_made(ReportedUsage())
        hosted = reservations.hosted_input(Grant(0, min(searches, grant.searches), grant.is_last))
        return Interrupted(
            reported, output, hosted + (0 if reported.usage else reservations.sent_input(grant))
        )
