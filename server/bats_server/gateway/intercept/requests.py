"""What becomes of a request that the proxy has read: a model's is metered, and any other passes as it is."""

from collections.abc import AsyncIterator
from contextlib import suppress
from urllib.parse import unquote, urlsplit

import anyio
import httpx
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse
from starlette.types import Receive, Scope, Send

from bats_server.gateway.app import Gateway
from bats_server.gateway.client import Client, HungUpError
from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.intercept.interception import Interception
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.routing import RequestTarget, is_paid, target_at, vendor_hosted_at
from bats_server.gateway.upstream import ABOUT_THE_CONNECTION, ProviderUpstream
from bats_server.settings.vendors import OPENAI


async def serve_plain(
    gateway: Gateway, interception: Interception, scope: Scope, receive: Receive, send: Send
) -> None:
    """Serve a request whose target is a whole `http://` URL. Each on a connection may have another host."""
    url = urlsplit(scope["raw_path"].decode("latin-1"))
    try:
        host = Host.parse(f"{url.scheme}://{url.netloc}")
    except ValueError:
        await PlainTextResponse("bats-mcp: this is a proxy, so give a whole URL.", 400)(scope, receive, send)
        return
    scope = {**scope, "raw_path": (url.path or "/").encode("latin-1"), "path": unquote(url.path or "/")}
    if host in interception.opened:
        await serve_opened(gateway, interception, host, url.scheme, scope, receive, send)
    else:
        interception.record_tunnel(host)
        await _forward(gateway, host.origin(url.scheme), scope, receive, send)


async def serve_opened(
    gateway: Gateway,
    interception: Interception,
    host: Host,
    scheme: str,
    scope: Scope,
    receive: Receive,
    send: Send,
) -> None:
    """Serve a request to a host whose traffic the proxy reads: meter it, refuse it or pass it on."""
    origin, method, path, headers = host.origin(scheme), scope["method"], scope["path"], Headers(scope=scope)
    if "websocket" in headers.get("upgrade", "").lower():
        await gateway.serve(
            RequestTarget(vendor_hosted_at(host.name) or OPENAI, origin, path), scope, receive, send
        )
        return
    if target := target_at(origin, method, path):
        await gateway.serve(target, scope, receive, send)
        return
    body = None
    if method == "POST" and "json" in headers.get("content-type", ""):
        try:
            body = await Client(receive, send).read_body()
        except (HungUpError, RefusalError) as error:
            await PlainTextResponse(f"bats-mcp: {error}", 413)(scope, receive, send)
            return
    if is_paid(method, path, body):
        if vendor := vendor_hosted_at(host.name):
            await gateway.serve(RequestTarget(vendor, origin, path), scope, receive, send, body)
            return
        interception.record_unmetered(host, "one of its paid endpoints has a format that cannot be metered")
    await _forward(gateway, origin, scope, receive, send, body)


async def _forward(
    gateway: Gateway, origin: str, scope: Scope, receive: Receive, send: Send, body: bytes | None = None
) -> None:
    """Pass a request and its reply on byte for byte, holding neither in memory."""
    headers = [(name, value) for name, value in scope["headers"] if name not in ABOUT_THE_CONNECTION]
    upstream = ProviderUpstream(gateway.connections, origin, headers, scope["query_string"].decode("latin-1"))
    client, has_a_body = (
        Client(receive, send),
        {b"content-length", b"transfer-encoding"} & dict(scope["headers"]).keys(),
    )
    content: bytes | AsyncIterator[bytes] = (
        Request(scope, receive).stream() if body is None and has_a_body else body or b""
    )
    try:
        response = await upstream.send(scope["method"], scope["raw_path"].decode("latin-1"), content)
    except ClientDisconnect:
        return
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        await PlainTextResponse(f"bats-mcp: {upstream.failure(error)}", 502)(scope, receive, send)
        return

    async def pass_the_reply_on() -> None:
        kept = [
            (name, value) for name, value in response.headers.raw if name.lower() not in ABOUT_THE_CONNECTION
        ]
        await client.start(response.status_code, kept)
        with suppress(httpx.HTTPError):  # It then breaks off for the client too.
            async for chunk in response.aiter_raw():
                await client.write(chunk)
            await client.end()

    try:
        with suppress(HungUpError):
            await client.unless_it_hangs_up(pass_the_reply_on)
    finally:
        with anyio.CancelScope(shield=True):
            await response.aclose()
