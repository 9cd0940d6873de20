"""Accepts the agent's proxy connections, and either opens each for the gateway or tunnels it."""

import asyncio
import re
import socket
import time
from contextlib import suppress
from functools import partial
from typing import Any

import anyio
import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from bats_server.gateway.app import Gateway
from bats_server.gateway.intercept import tunnel
from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.intercept.interception import Interception
from bats_server.gateway.intercept.requests import serve_opened, serve_plain

_LONGEST_HEAD, _HEAD_SECONDS = 64 * 1024, 30
_NEEDS_THE_TOKEN = "this proxy belongs to one run, and needs that run's token"
_TLS_HANDSHAKE = b"\x16"
_ESTABLISHED = b"HTTP/1.1 200 Connection established\r\n\r\n"
_AUTHORIZATION = re.compile(rb"\r\nproxy-authorization:([^\r]*)", re.IGNORECASE)
_SECONDS_TO_CHECK_A_CERTIFICATE = 0.5


class _Connection(H11Protocol):
    """An HTTP connection that says when its client leaves without a request."""

    closed_unused: Any = None

    def connection_lost(self, exc: Exception | None) -> None:
        if self.closed_unused and self.scope is None:
            self.closed_unused()
        super().connection_lost(exc)


class Proxy:
    """The run's proxy. It hands HTTP to the gateway's server, which also shuts those connections down."""

    def __init__(self, interception: Interception, gateway: Gateway, server: uvicorn.Server) -> None:
        self._interception = interception
        self._gateway = gateway
        self._server = server
        self._trusted_for: set[Host] = set()

    async def accept_forever(self) -> None:
        listener, loop = self._interception.listener, asyncio.get_running_loop()
        listener.setblocking(False)
        async with anyio.create_task_group() as connections:
            while True:
                try:
                    connections.start_soon(self._serve, (await loop.sock_accept(listener))[0])
                except OSError:  # As when file descriptors have run out.
                    await anyio.sleep(0.1)

    async def _serve(self, client: socket.socket) -> None:
        client.setblocking(False)
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._dispatch(client, await _read_head(client))
        except Exception:  # One connection's fault must not end the others.
            client.close()

    async def _dispatch(self, client: socket.socket, head: bytes) -> None:
        method, target, *_ = head.partition(b"\r\n")[0].decode("latin-1").split(" ")
        credentials = _AUTHORIZATION.search(head)
        if not (credentials and self._interception.admits(credentials[1])):
            await _refuse(client, "407 Proxy Authentication Required", _NEEDS_THE_TOKEN)
        elif method != "CONNECT":
            connection = await self._hand_over(
                client, partial(serve_plain, self._gateway, self._interception)
            )
            connection.data_received(head)
        elif (host := Host.parse(target)) in self._interception.opened:
            await _send(client, _ESTABLISHED)
            await self._open(client, host)
        else:
            await self._tunnel(client, host)

    async def _tunnel(self, client: socket.socket, host: Host) -> None:
        self._interception.record_tunnel(host)
        try:
            far = await tunnel.connect(host)
        except OSError as error:
            await _refuse(client, "502 Bad Gateway", f"{host} cannot be reached: {error or 'timed out'}")
            return
        with suppress(OSError):
            await _send(client, _ESTABLISHED)
        await tunnel.carry(client, far)

    async def _open(self, client: socket.socket, host: Host) -> None:
        await anyio.wait_readable(client)
        hello = client.recv(_LONGEST_HEAD, socket.MSG_PEEK)
        if not hello.startswith(_TLS_HANDSHAKE):  # Node tunnels plain HTTP too.
            await self._hand_over(client, self._app_for(host, "http"))
        elif _offers_only_http2(hello):
            self._interception.record_unmetered(host, "a program uses gRPC or HTTP/2 alone there")
            await tunnel.carry(client, await tunnel.connect(host))
        else:
            await self._open_tls(client, host)

    async def _open_tls(self, client: socket.socket, host: Host) -> None:
        context = self._interception.authority.server_context(host.name)
        try:
            connection = await self._hand_over(client, self._app_for(host, "https"), ssl=context)
        except OSError:
            self._report_distrust(host)
            raise
        shaken_at = time.monotonic()

        def closed_unused() -> None:  # Node checks a certificate only once the handshake is over.
            if time.monotonic() - shaken_at < _SECONDS_TO_CHECK_A_CERTIFICATE:
                self._report_distrust(host)

        connection.closed_unused = closed_unused

    def _report_distrust(self, host: Host) -> None:
        if host not in self._trusted_for and not self._server.should_exit:
            self._interception.record_distrust(host)

    def _app_for(self, host: Host, scheme: str) -> Any:
        async def app(*call: Any) -> None:
            self._trusted_for.add(host)
            await serve_opened(self._gateway, self._interception, host, scheme, *call)

        return app

    async def _hand_over(self, client: socket.socket, app: Any, **tls: Any) -> _Connection:
        connection = _Connection(self._server.config, self._server.server_state, {})
        connection.app = app
        await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, client, **tls)
        return connection


def _offers_only_http2(hello: bytes) -> bool:
    """Tell whether the ALPN extension (16) of a TLS hello lists `h2` alone, or after gRPC's own name."""
    return b"\x00\x10\x00\x05\x00\x03\x02h2" in hello or b"\x08grpc-exp\x02h2" in hello


async def _read_head(client: socket.socket) -> bytes:
    """Read a request's head. Bytes of a plain request's body may come with it."""
    head = b""
    async with asyncio.timeout(_HEAD_SECONDS):
        while b"\r\n\r\n" not in head:
            chunk = await asyncio.get_running_loop().sock_recv(client, _LONGEST_HEAD)
            if not chunk or len(head) > _LONGEST_HEAD:
                raise ConnectionError
            head += chunk
    return head


async def _send(client: socket.socket, data: bytes) -> None:
    await asyncio.get_running_loop().sock_sendall(client, data)


async def _refuse(client: socket.socket, status: str, reason: str) -> None:
    body = f"bats-mcp: {reason}\n".encode()
    challenge = 'Proxy-Authenticate: Basic realm="bats-mcp run"\r\n' if status.startswith("407") else ""
    head = f"HTTP/1.1 {status}\r\n{challenge}Connection: close\r\nContent-Length: {len(body)}\r\n\r\n"
    await _send(client, head.encode() + body)
    client.close()
