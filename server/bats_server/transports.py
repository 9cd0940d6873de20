"""Serves over stdio or streamable HTTP, in both protocol eras."""

import socket
import sys
from ipaddress import ip_address
from typing import Any

from mcp.server.lowlevel import Server
from mcp.server.stdio import stdio_server
from mcp.server.transport_security import TransportSecuritySettings

from bats_server.errors import ConfigError
from bats_server.settings.values import Address

_SHUTDOWN_SECONDS = 2


async def serve_stdio(server: Server[Any]) -> None:
    async with stdio_server() as (reader, writer):
        await server.run(reader, writer, server.create_initialization_options())


async def serve_http(server: Server[Any], address: Address) -> None:
    import uvicorn

    listener = _listen(address)
    host = f"[{address.host}]" if ":" in address.host else address.host
    hosts = [f"{name}{port}" for name in ("127.0.0.1", "localhost", "[::1]", host) for port in ("", ":*")]
    security = TransportSecuritySettings(allowed_hosts=hosts, allowed_origins=[f"http://{h}" for h in hosts])
    # Sessions live in the ledger. With none in the transport, a restart loses nothing.
    app = server.streamable_http_app(stateless_http=True, transport_security=security)
    print(f"bats-mcp: serving http://{host}:{listener.getsockname()[1]}/mcp", file=sys.stderr, flush=True)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_graceful_shutdown=_SHUTDOWN_SECONDS
    )
    await uvicorn.Server(config).serve([listener])


def _listen(address: Address) -> socket.socket:
    try:
        family, *_, location = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        if not ip_address(location[0]).is_loopback:
            raise ConfigError(f"--http {address.host} is not a loopback address; use 127.0.0.1")
        listener = socket.create_server((str(location[0]), address.port), family=family, backlog=2048)
    except OSError as error:
        raise ConfigError(f"--http {address.host}:{address.port}: {error.strerror}; choose another") from None
    # asyncio leaves Nagle's algorithm on for a socket that it did not make, which adds 40 ms to a reply.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
