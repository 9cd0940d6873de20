"""Reads a reply as it passes: what it used, and which of its tool calls may go on to the agent."""

import re
from collections.abc import Hashable
from contextlib import suppress

import anyio

from bats_policies.limits import CALLS
from bats_policies.loose_json import Json
from bats_server.errors import LedgerError
from bats_server.gateway.stream_events import StreamUsage, error_in, reply_id_in
from bats_server.gateway.wires.json_access import decode, encode, objects
from bats_server.gateway.wires.wire import Wire
from bats_server.ledger.entries import Entry, State
from bats_server.metering.ledger_session import LedgerSession
from bats_server.pricing.reported_usage import ReportedUsage, read_usage

_END_OF_EVENT = re.compile(rb"\n\r?\n|\r\r")
_DATA = re.compile(rb"(?:^|[\r\n])data:([^\r\n]*)")


class MeteredCalls:
    """Admits or drops the tool calls of one reply.

    Under a `calls` limit, each call is charged as it appears, so that parallel replies cannot pass it. A call
    of `answer_tool` is free, since it is the answer and no work.
    """

    def __init__(self, session: LedgerSession, answer_tool: str) -> None:
        self._answer_tool = answer_tool
        self._session = session
        self._admitted: dict[Hashable, bool] = {}
        self.is_limited = session.budget.remaining(CALLS) is not None
        self.calls_allowed = self.dropped = 0
        self.tools_called: list[str] = []

    def stop_charging(self) -> None:
        """Charge no more calls, since the agent has gone and will not run them."""
        self.is_limited = False

    async def admit(self, call: Hashable, name: object) -> bool:
        if call not in self._admitted:
            is_free = not self.is_limited or (bool(self._answer_tool) and name == self._answer_tool)
            is_admitted = (is_free or await self._charge()) and not self.dropped
            self._admitted[call] = is_admitted
            self.calls_allowed += is_admitted
            self.dropped += not is_admitted
            self.tools_called += [str(name)] * is_admitted
        return self._admitted[call]

    async def _charge(self) -> bool:
        """Charge one call if it fits. The time limit is ignored, since the reply began in time."""
        with anyio.CancelScope(shield=True), suppress(LedgerError):
            [entry] = await self._session.reserve([Entry(CALLS, units=1)], ignore_time_limit=True)
            if entry.state is State.RESERVED:
                await self._session.settle([entry.done()])
                return True
        return False


class WholeReply:
    """Reads a reply that is one JSON document. That may be a list of chunks, as Gemini can stream one."""

    def __init__(self, wire: Wire, calls: MeteredCalls) -> None:
        self._wire = wire
        self._calls = calls
        self._stream = StreamUsage()
        self._reported: ReportedUsage | None = None
        self._unread = bytearray()
        self.id = ""
        self.output_bytes = 0
        self.error: object = None
        """What the provider reported inside a successful response."""

    @property
    def reported(self) -> ReportedUsage:
        return self._reported or self._stream.reported

    @property
    def so_far(self) -> ReportedUsage:
        return self._stream.so_far

    @property
    def has_begun(self) -> bool:
        return bool(self.id or self.output_bytes)

    @property
    def has_ended(self) -> bool:
        """Tell whether the model has finished, although more bytes may follow."""
        return self._reported is not None or self._stream.has_ended

    async def feed(self, chunk: bytes) -> bytes:
        """Take a chunk, and return what can go on to the agent now."""
        self._unread += chunk
        return b"" if self._calls.is_limited else chunk

    async def finish(self) -> bytes:
        """Read what is left, and return the bytes that have yet to go on to the agent."""
        document = decode(bytes(self._unread))
        if isinstance(document, dict):
            self._reported = read_usage(self._wire.with_known_usage(document))
        events = objects(document)
        filtered = [await self._filter_tool_calls(event) for event in events]
        if not self._calls.is_limited:
            return b""
        if not self._calls.dropped:
            return bytes(self._unread)
        return encode(filtered[0] if isinstance(document, dict) else filtered)

    async def _filter_tool_calls(self, event: Json) -> Json | None:
        self._stream.add(self._wire.with_known_usage(event))
        self.output_bytes += self._wire.output_bytes(event)
        self.error = error_in(event) or self.error
        self.id = self.id or reply_id_in(event)
        return await self._wire.filter_tool_calls(event, self._calls)


class EventStream(WholeReply):
    """Reads server-sent events. Each goes on once it is whole, byte for byte unless a call is dropped."""

    async def feed(self, chunk: bytes) -> bytes:
        searched = max(len(self._unread) - 2, 0)
        self._unread += chunk
        passed, start = [], 0
        for end in [found.end() for found in _END_OF_EVENT.finditer(self._unread, searched)]:
            passed.append(await self._pass(bytes(self._unread[start:end])))
            start = end
        del self._unread[:start]
        return b"".join(passed)

    async def finish(self) -> bytes:
        return await self._pass(bytes(self._unread))

    async def _pass(self, raw: bytes) -> bytes:
        event = decode(b"\n".join(_DATA.findall(raw)))
        if not isinstance(event, dict) or (filtered := await self._filter_tool_calls(event)) is event:
            return raw
        if filtered is None:
            return b""
        others = [line for line in raw.splitlines() if line and not _DATA.match(line)]
        return b"\n".join([*others, b"data: " + encode(filtered), b"", b""])
