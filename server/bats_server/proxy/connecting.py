"""Opens a connection to an upstream, in whichever way that server takes."""

import itertools
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import anyio
import httpx2
from mcp import Client, StdioServerParameters, stdio_client
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.exceptions import ConnectionClosedError, MCPError
from mcp.shared.message import SessionMessage
from mcp_types import REQUEST_TIMEOUT, JSONRPCRequest

from bats_server.errors import BatsError, clip, root_cause, ungrouped
from bats_server.errors.redaction import without_passwords
from bats_server.proxy.login import LOGIN_SECONDS, Logins, how_to_log_in
from bats_server.proxy.mending import accept_loose_json, mend
from bats_server.proxy.targets import Target

_START_TIMEOUT_SECONDS = 60
_DISCOVERY_TIMEOUT_SECONDS = 1
_MAX_EVENT_BYTES = 64 * 2**20
_UNAUTHORISED = 401


class UnavailableError(BatsError):
    """The request was never carried out."""


class Connection(NamedTuple):
    client: Client
    has_exited: Callable[[], bool]


class _Way(NamedTuple):
    """A transport and an opening message with which to try a server."""

    transport: str
    mode: str
    """`auto` opens with `server/discover`, and `legacy` with `initialize`."""


class Connector:
    """Connects to one upstream, and remembers which way worked and whether it wants a login."""

    def __init__(self, target: Target, logins: Logins) -> None:
        accept_loose_json()
        self._target = target
        self._logins = logins
        self._ways = _ways_to_reach(target)
        self._has_own_credentials = any(name.lower() == "authorization" for name in target.headers)
        self._is_protected = self._logs_in = False
        self._refusal = ""
        self._start_timeout = anyio.CancelScope()

    @property
    def needs_a_login(self) -> bool:
        """Tell whether the server has asked for a login that the connection was opened without."""
        return self._is_protected and not (self._logs_in or self._has_own_credentials)

    async def open(self, stack: AsyncExitStack, options: dict[str, Any]) -> Connection:
        """Open a connection that lasts as long as `stack`, or raise `UnavailableError`."""
        problems = []
        for way in list(self._ways):
            try:
                connection = await self._open_with_any_login(way, stack, options)
            except Exception as error:
                problems.append(self.explain(error))
                if self._is_protected or isinstance(root_cause(error), OSError | httpx2.ConnectError):
                    problems = problems[-1:]
                    break
            else:
                self._ways.sort(key=lambda each: each != way)  # A restart begins with what worked.
                return connection
        raise UnavailableError(f"The server {self._target.name} could not be started: {problems[0]}.")

    def explain(self, error: BaseException) -> str:
        """Say why the server failed, with a remedy if one is known, as the end of a sentence."""
        cause = root_cause(error)
        said = without_passwords(clip(str(cause), 200).rstrip(".")) or type(cause).__name__
        if self._is_protected and self._has_own_credentials:
            return f"it rejects the authorisation that it was given ({self._refusal}); check that header"
        if self._is_protected:
            advice = how_to_log_in(without_passwords(self._target.url))
            return f"it needs authorisation (HTTP 401: {said}); {advice}"
        if isinstance(cause, FileNotFoundError):
            return f"{cause.filename or self._target.command!r} was not found; give its full path"
        if isinstance(cause, ConnectionClosedError) and not self._target.url:
            return "it exited before it answered; the log has what it printed"
        return f"it answered with {self._refusal}" if self._refusal else said

    async def _open_with_any_login(
        self, way: _Way, stack: AsyncExitStack, options: dict[str, Any]
    ) -> Connection:
        """Connect without a login, and again with one if the server asks. An open server costs no more."""
        self._logs_in = self._logs_in or self.needs_a_login
        self._is_protected, self._refusal = False, ""
        try:
            return await self._open(way, stack, options)
        except Exception:
            if not self.needs_a_login:
                raise
        return await self._open_with_any_login(way, stack, options)

    async def _open(self, way: _Way, stack: AsyncExitStack, options: dict[str, Any]) -> Connection:
        async with AsyncExitStack() as opened:
            # The connection lives on inside this scope, so its deadline is lifted once that is up.
            self._start_timeout = opened.enter_context(anyio.move_on_after(_START_TIMEOUT_SECONDS))
            reader, writer = await opened.enter_async_context(self._transport(way.transport))
            layers = [mend, _brief_discovery(writer)] if way == ("stdio", "auto") else [mend]
            client = Client(
                _already_open((reader, writer)),
                mode=way.mode,
                cache=None,
                validate_tool_results=False,
                middleware=layers,
                **options,
            )
            await opened.enter_async_context(client)
            self._start_timeout.deadline = float("inf")
            self._is_protected, self._refusal = False, ""
            await stack.enter_async_context(opened.pop_all())
            return Connection(client, partial(_is_closed, reader))
        raise BatsError(f"it did not answer within {_START_TIMEOUT_SECONDS} s")

    @asynccontextmanager
    async def _transport(self, kind: str) -> AsyncIterator[Any]:
        target = self._target
        async with AsyncExitStack() as stack:
            if kind == "sse":
                transport = sse_client(
                    target.url,
                    httpx_client_factory=lambda *_, **__: self._http(),
                    max_sse_event_size=_MAX_EVENT_BYTES,
                )
            elif kind == "http":
                transport = streamable_http_client(
                    target.url,
                    http_client=await stack.enter_async_context(self._http()),
                    max_sse_event_size=_MAX_EVENT_BYTES,
                    keep_open_on_network_error=True,
                )
            else:
                env = {**os.environ, **target.env}  # The SDK would pass on only a handful of variables.
                launch = StdioServerParameters(
                    command=target.command, args=target.args, env=env, cwd=target.cwd
                )
                transport = stdio_client(launch)
            yield await stack.enter_async_context(transport)

    def _http(self) -> httpx2.AsyncClient:
        return httpx2.AsyncClient(
            headers=self._target.headers,
            auth=self._logins.auth_for(self._target.url, self._extend_timeout_for_login)
            if self._logs_in
            else None,
            timeout=httpx2.Timeout(30, read=None),
            event_hooks={"response": [self._record_status]},
        )

    def _extend_timeout_for_login(self) -> None:
        self._start_timeout.deadline += LOGIN_SECONDS

    async def _record_status(self, response: httpx2.Response) -> None:
        """Remember an HTTP error's status, since the SDK turns every such error into the same words."""
        if response.is_error:
            self._refusal = f"HTTP {response.status_code} {response.reason_phrase}".strip()
            self._is_protected = self._is_protected or response.status_code == _UNAUTHORISED


def _ways_to_reach(target: Target) -> list[_Way]:
    if not target.url:  # Some servers exit on a first message that they do not know.
        return [_Way("stdio", "auto"), _Way("stdio", "legacy")]
    ways = [_Way("http", "auto"), _Way("sse", "legacy")]
    looks_like_sse = target.type.lower() == "sse" or urlsplit(target.url).path.rstrip("/").endswith("/sse")
    return ways[::-1] if looks_like_sse else ways


def _brief_discovery(writer: Any) -> Callable[[Any, Callable[[Any], Awaitable[Any]]], Awaitable[Any]]:
    """Return client middleware that gives `server/discover` a short timeout.

    Most servers that say nothing to it then answer `initialize`. Some have crashed, and exit only when they
    next read a line, so they are pinged meanwhile.
    """
    was_silent = False

    async def layer(message: Any, call_next: Callable[[Any], Awaitable[Any]]) -> Any:
        nonlocal was_silent
        if message.method == "server/discover" and not was_silent:
            with anyio.move_on_after(_DISCOVERY_TIMEOUT_SECONDS):
                return await call_next(message)
            was_silent = True
            raise MCPError(REQUEST_TIMEOUT, "no answer yet")
        if message.method != "initialize" or not was_silent:
            return await call_next(message)
        with ungrouped():
            async with anyio.create_task_group() as group:
                group.start_soon(_keep_pinging, writer)
                result = await call_next(message)
                group.cancel_scope.cancel()
        return result

    return layer


async def _keep_pinging(writer: Any) -> None:
    for number in itertools.count():
        await anyio.sleep(_DISCOVERY_TIMEOUT_SECONDS / 2)
        await writer.send(SessionMessage(JSONRPCRequest(jsonrpc="2.0", id=f"awake-{number}", method="ping")))


@asynccontextmanager
async def _already_open(streams: Any) -> AsyncIterator[Any]:
    yield streams


def _is_closed(reader: Any) -> bool:
    """Tell whether the stream has ended.

    A child that died while idle is then replaced before a call is sent to it and charged.
    """
    return hasattr(reader, "statistics") and not reader.statistics().open_send_streams


async def log_in(target: Target, folder: Path) -> None:
    """Connect once, with a person at hand to log in. Raise `UnavailableError` if that fails."""
    async with AsyncExitStack() as stack:
        await Connector(target, Logins(folder, can_ask=True)).open(stack, {})
