"""The gateway's routes, one for each vendor, as an ASGI application."""

import logging
import math
import re
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import NoReturn
from urllib.parse import quote

import httpx
from cachetools import LRUCache
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import Receive, Scope, Send

from bats_server.errors import LedgerError, clip
from bats_server.errors.redaction import redact
from bats_server.gateway.client import Client, HungUpError
from bats_server.gateway.display import Display
from bats_server.gateway.handler import Handler
from bats_server.gateway.hints import Hints, read_hints
from bats_server.gateway.queue import Queue
from bats_server.gateway.refusals import RefusalError, refusal_response
from bats_server.gateway.request_ledger import RequestLedger
from bats_server.gateway.routing import RequestTarget, Route, target_of
from bats_server.gateway.state import ModelEndpoint, SessionStats, pricing_options
from bats_server.gateway.upstream import (
    Connections,
    ProviderUpstream,
    as_the_client_sent,
    headers_to_send_back,
    key_in,
    with_the_servers_key,
)
from bats_server.gateway.wires.json_access import decode
from bats_server.gateway.wires.wire import Wire
from bats_server.ledger.entries import Entry, State, storable
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.keys import Key
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Caller, Session
from bats_server.metering.caller import SESSION_HEADER
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.meter import SCOPE_API_KEY, Meter
from bats_server.settings import Settings
from bats_server.settings.account import parse_name
from bats_server.settings.vendors import VENDORS, Vendor
from bats_server.storage.clock import wall_clock

logger = logging.getLogger(__name__)

_MOST_SESSIONS, _MOST_ENDPOINTS = 200, 200
_LONGEST_MODEL_ID, _MOST_OTHER_MODELS = 200, 8
_UPGRADE_REQUIRED = 426
_AZURE_DEPLOYMENT = re.compile(r"/deployments/([^/]+)$")


def is_a_gateway_path(path: str) -> bool:
    return path.removeprefix("/").partition("/")[0] in VENDORS


class Gateway:
    """Routes each request to a `Handler`, and keeps the state that outlives a request."""

    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        routes: Mapping[str, Route],
        tell: Callable[[str], None] = logger.warning,
        *,
        tells_of_landings: bool = False,
    ) -> None:
        """Set up a gateway whose `routes` are keyed by the first segment of their paths.

        `tell` shows a person a line at once.
        """
        self._tell = tell
        self._tells_of_landings = tells_of_landings
        self._settings = settings
        self._routes = routes
        self._ledger = ledger
        self._meter = Meter(settings, ledger)
        self.connections = Connections()
        self._queue = Queue()
        self.has_had_a_paid_request = False
        self._stats: LRUCache[int, SessionStats] = LRUCache(_MOST_SESSIONS)
        self._endpoints: LRUCache[object, ModelEndpoint] = LRUCache(_MOST_ENDPOINTS)
        self._stops_at = math.inf
        # An unfinished reply is how a broken stream is passed on, so it is no fault of ours.
        logging.getLogger("uvicorn.error").addFilter(_is_worth_logging)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve a request that came by a route."""
        name, slash, rest = scope["path"].removeprefix("/").partition("/")
        headers, with_own_key = Headers(scope=scope), SCOPE_API_KEY not in scope
        route = self._routes[name]
        target = target_of(
            route,
            scope["method"],
            slash + rest,
            key=key_in(headers, scope["query_string"].decode("latin-1")),
            has_login=with_own_key and route.vendor.login_header in headers,
            with_own_key=with_own_key,
        )
        await self.serve(target, scope, receive, send)

    async def serve(
        self, target: RequestTarget, scope: Scope, receive: Receive, send: Send, body: bytes | None = None
    ) -> None:
        """Serve a request whose target is known. `body` is given if it has been read."""
        headers, client = Headers(scope=scope), Client(receive, send)
        hints = read_hints(headers, has_own_login=SCOPE_API_KEY not in scope)
        response: Response | None = None
        try:
            if "websocket" in headers.get("upgrade", "").lower():  # Agents then fall back to HTTP.
                response = PlainTextResponse("bats-mcp meters HTTP requests only.", _UPGRADE_REQUIRED)
            else:
                await self._serve(
                    target, scope, hints, client, await client.read_body() if body is None else body
                )
        except Exception as error:
            if (refusal := _as_a_refusal(error)) and not client.has_headers:
                response = refusal_response(refusal, headers, hints)
        if response:
            await response(scope, receive, send)

    async def own_session(self) -> tuple[LedgerSession, BudgetSnapshot, SessionStats]:
        """Open the session that the settings name."""
        session, snapshot = await self._meter.snapshot(
            Caller(self._settings.local_account, shares_the_session=True)
        )
        return session, snapshot, self._stats_of(session.stored)

    def switch_to(self, session_name: str) -> None:
        """Charge later requests to another session."""
        self._settings = replace(self._settings, session=session_name)

    def _stats_of(self, session: Session) -> SessionStats:
        """Return what has been seen of a session. A discarded session's id may be reused by another."""
        known = self._stats.get(session.id)
        if known is None or known.session.name != session.name:
            known = self._stats[session.id] = SessionStats(session)
        return known

    def stop_reading_on(self, seconds: float) -> None:
        """Give replies that nobody waits for this much longer, and then settle them as they stand."""
        self._stops_at = time.monotonic() + seconds

    def end_holdbacks(self) -> None:
        """Free what this process's conversations hold back, once it has stopped serving."""
        for stats in list(self._stats.values()):
            if stats.at_work:
                with suppress(LedgerError):
                    self._ledger.save_conversation(stats.session, {}, dict.fromkeys(stats.at_work))

    async def _serve(
        self, target: RequestTarget, scope: Scope, hints: Hints, client: Client, body: bytes
    ) -> None:
        if target.refusal:
            raise RefusalError(target.refusal, 400)
        vendor, path, wire_type = target.vendor, target.path, target.wire_type
        method, headers = scope["method"], Headers(scope=scope)
        upstream = as_the_client_sent(
            self.connections, target.address, headers, scope["query_string"].decode("latin-1")
        )
        if SCOPE_API_KEY in scope:
            upstream = with_the_servers_key(upstream, vendor)
        if target.is_free and not wire_type:
            await _relay_for_free(upstream, method, quote(path, safe="/:"), body, client)
            return
        self.has_had_a_paid_request = True
        caller = self._caller(scope, headers, hints)
        session, snapshot = await self._meter.snapshot(caller)
        if not wire_type:
            await _refuse_unmetered(session, f"{method} {clip(path, 200)}", vendor)
        wire = _read_request(wire_type, target, body, headers)
        stats = self._stats_of(session.stored)
        display = Display(
            session,
            stats,
            tell_of_a_lost_cache=self._tell if target.came_by_a_route else None,
            tell_of_a_landing=self._tell if self._tells_of_landings else None,
        )
        handler = Handler(
            settings=self._settings,
            queue=self._queue,
            must_stop=lambda: time.monotonic() > self._stops_at,
            ledger=RequestLedger(caller, session, stats, snapshot),
            display=display,
            stats=stats,
            endpoint=await self._endpoint(vendor, upstream.address, wire, body),
            upstream=upstream,
            client=client,
            hints=hints,
        )
        while await handler.answer(wire) and not client.has_hung_up:
            wire = _read_request(wire_type, target, body, headers)

    def _caller(self, scope: Scope, headers: Headers, hints: Hints) -> Caller:
        key, local = scope.get(SCOPE_API_KEY), self._settings.local_account
        try:
            named = parse_name(headers[SESSION_HEADER]) if SESSION_HEADER in headers else ""
        except ValueError as error:
            raise RefusalError(f"{SESSION_HEADER}: {error}.", 400) from None
        return Caller(
            key.account(local) if isinstance(key, Key) else local,
            named_session=named,
            conversation=storable(clip(hints.conversation, 200)),
            client=storable(clip(hints.client, 200)),
            shares_the_session=key is None,
        )

    async def _endpoint(self, vendor: Vendor, address: str, wire: Wire, body: bytes) -> ModelEndpoint:
        """Return the request's endpoint, with the prices of all its models loaded."""
        key = (vendor.name, address, wire.model, pricing_options(wire.body, body))
        if key not in self._endpoints:
            self._endpoints[key] = ModelEndpoint.of(*key, self._settings)
        endpoint = self._endpoints[key]
        others = [endpoint.pricing_of(other.model) for other in wire.other_models()]
        for pricing in (endpoint.pricing, *others):
            await pricing.look_up(wall_clock())
        await endpoint.estimator.sync_overruns()
        return endpoint


def _read_request(wire_type: type[Wire], target: RequestTarget, body: bytes, headers: Headers) -> Wire:
    if (encoding := headers.get("content-encoding", "identity").lower()) != "identity":
        raise RefusalError(
            f"A request compressed with {clip(encoding, 20)} cannot be metered; send it uncompressed.", 415
        )
    if not isinstance(parsed := decode(body), dict):
        raise RefusalError("The request is not a JSON object, so it cannot be metered.", 400)
    if not parsed.get("model") and (deployment := _AZURE_DEPLOYMENT.search(target.address)):
        parsed["model"] = deployment[1]
    wire = wire_type(parsed, target.path)
    has_a_model = 0 < len(wire.model) <= _LONGEST_MODEL_ID and wire.model.isprintable()
    if not (has_a_model or wire.searches_only):
        raise RefusalError("This request cannot be metered: it names no model.", 400)
    if len(wire.other_models()) > _MOST_OTHER_MODELS:
        raise RefusalError(f"This request names more than {_MOST_OTHER_MODELS} fallbacks and advisors.", 400)
    if problem := wire.validation_error():
        raise RefusalError(f"This request cannot be metered: {problem}.", 400)
    return wire


async def _refuse_unmetered(session: LedgerSession, endpoint: str, vendor: Vendor) -> NoReturn:
    """Record and refuse a request to an endpoint that cannot be metered."""
    await session.reserve(
        [Entry("endpoint", endpoint, State.REFUSED, provider=vendor.name, note="it is not metered")]
    )
    raise RefusalError(f"{endpoint} of {vendor.name} is refused, since the gateway cannot meter it.")


async def _relay_for_free(
    upstream: ProviderUpstream, method: str, path: str, body: bytes, client: Client
) -> None:
    try:
        async with aclosing(await upstream.send(method, path, body)) as response:
            upstream.check_the_key(response.status_code)
            await client.start(response.status_code, headers_to_send_back(response))
            if response.is_error:  # It may quote the server's key.
                await client.write(redact((await response.aread()).decode(errors="replace")).encode())
            else:
                async for chunk in response.aiter_bytes():
                    await client.write(chunk)
    except httpx.HTTPError as error:
        raise upstream.failure(error) from None
    await client.end()


def _as_a_refusal(error: BaseException) -> RefusalError | None:
    """Return the refusal to send for an error, or None if the client has gone. Log an unexpected error."""
    match error:
        case RefusalError():
            return error
        case LedgerError():
            return RefusalError(f"Refused, so that nothing is spent unrecorded. {error}")
        case HungUpError():
            return None
    # Only its kind and place, since its message could quote the prompt.
    place = "".join(traceback.format_tb(error.__traceback__))
    logger.error("A gateway request failed with %s:\n%s", type(error).__name__, place)
    return RefusalError("Internal error. The gateway's log has the details.", 400)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    return not str(record.msg).startswith(
        ("ASGI callable returned without", "Unsupported upgrade", "No supported WebSocket")
    )
