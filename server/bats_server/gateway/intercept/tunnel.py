"""Carries a connection to its host unread, through the user's own proxy if there is one."""

import asyncio
import socket
from contextlib import closing, suppress

import httpx

from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.upstream import basic_credentials, proxy_on_the_way_to
from bats_server.net.http import agents_tls_context

_CONNECT_SECONDS = 30
_CHUNK_BYTES = 256 * 1024

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def connect(host: Host) -> Streams:
    """Open the far end of a tunnel. Raises `OSError`."""
    async with asyncio.timeout(_CONNECT_SECONDS):
        if proxy := proxy_on_the_way_to(httpx.URL(host.origin("https"))):
            return await _through(httpx.URL(proxy), host)
        return await asyncio.open_connection(host.name, host.port, limit=_CHUNK_BYTES)


async def carry(client: socket.socket, far: Streams) -> None:
    """Pass bytes both ways until both have ended, or either fails."""
    with closing(far[1]):
        near = await asyncio.open_connection(sock=client, limit=_CHUNK_BYTES)
        with closing(near[1]):
            await asyncio.gather(_copy(near, far), _copy(far, near))


async def _copy(source: Streams, target: Streams) -> None:
    reader, writer = source[0], target[1]
    with suppress(OSError, RuntimeError):  # uvloop raises the second for a connection that has closed.
        while chunk := await reader.read(_CHUNK_BYTES):
            writer.write(chunk)
            await writer.drain()
        if writer.can_write_eof():
            writer.write_eof()
            return
    writer.close()


async def _through(proxy: httpx.URL, host: Host) -> Streams:
    is_secure = proxy.scheme == "https"
    reader, writer = await asyncio.open_connection(
        proxy.host,
        proxy.port or (443 if is_secure else 80),
        ssl=agents_tls_context() if is_secure else None,
        limit=_CHUNK_BYTES,
    )
    target = host.authority(usual_port=0)
    lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
    if proxy.userinfo:
        lines.append(f"Proxy-Authorization: {basic_credentials(proxy)}")
    try:
        writer.write("\r\n".join([*lines, "", ""]).encode())
        status = (await reader.readuntil(b"\r\n\r\n")).partition(b" ")[2][:3]
    except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
        status = b"nothing"
    except BaseException:
        writer.close()
        raise
    if not status.startswith(b"2"):
        writer.close()
        raise ConnectionError(f"your own proxy answered {status.decode(errors='replace')}")
    return reader, writer
