"""Streamable HTTP in both protocol eras, in one process or several."""

import socket
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from ipaddress import ip_address
from typing import Any

import uvicorn
from mcp.server.lowlevel import Server
from mcp.server.transport_security import TransportSecuritySettings
from uvicorn.supervisors import Multiprocess

from bats_server.errors import ConfigError
from bats_server.errors.redaction import log_to_stderr
from bats_server.gateway.app import Gateway
from bats_server.gateway.routing import routes_in_the_environment
from bats_server.ledger.keys import all_keys
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_ledger
from bats_server.settings import Settings
from bats_server.settings.values import Address
from bats_server.transports.gate import LOOPBACK_NAMES, Gate

Build = Callable[[Settings, Ledger], Server[Any]]

_SHUTDOWN_SECONDS = 2
# Longer than clients keep an idle connection, so that the server never closes one as it is being reused.
_KEEP_ALIVE_SECONDS = 75
_MOST_LEGACY_SESSIONS = 1000


def serve_http(build: Build, settings: Settings, address: Address, *, stateful: bool = False) -> None:
    """Serve until the process is stopped.

    `stateful` gives legacy clients a transport session, which ties them to this process.
    """
    ledger = open_ledger(settings)
    with closing(ledger.database):
        build(settings, ledger)  # A slip in the settings is told here, once, and not by each worker.
        if settings.gateway:
            routes_in_the_environment()
        listener, is_loopback = _listen(address, ledger)
        lacks_keys = settings.gateway and not _has_keys(ledger)
    host = f"[{address.host}]" if ":" in address.host else address.host
    config = uvicorn.Config(
        partial(_make_app, build, settings, address.host, is_loopback, stateful),
        factory=True,
        workers=settings.workers,
        log_config=None,
        access_log=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    url = f"http://{host}:{listener.getsockname()[1]}"
    print(f"bats-mcp: serving {url}/mcp", file=sys.stderr, flush=True)
    if settings.gateway:
        advice = "; they need a key, so run `bats-mcp keys add NAME`" if lacks_keys else ""
        print(
            f"bats-mcp: metering models at {url}/anthropic, /openai/v1 and /gemini{advice}",
            file=sys.stderr,
            flush=True,
        )
    with listener, suppress(KeyboardInterrupt):
        if settings.workers > 1:
            Multiprocess(config, sockets=[listener]).run()
        else:
            uvicorn.Server(config).run([listener])


def _make_app(build: Build, settings: Settings, host: str, is_loopback: bool, stateful: bool) -> Gate:
    log_to_stderr()
    ledger = open_ledger(settings)
    app = build(settings, ledger).streamable_http_app(
        stateless_http=not stateful,
        max_sessions=_MOST_LEGACY_SESSIONS,
        # The gate checks Host and Origin, for every route and on every bind.
        transport_security=TransportSecuritySettings(enable_dns_rebinding_protection=False),
    )
    hosts = {*LOOPBACK_NAMES, host.lower(), *settings.allow_hosts}
    gateway = Gateway(settings, ledger, routes_in_the_environment()) if settings.gateway else None
    return Gate(app, ledger, hosts, needs_key=not is_loopback, gateway=gateway)


def _has_keys(ledger: Ledger) -> bool:
    return any(key.revoked_at is None for key in all_keys(ledger))


def _listen(address: Address, ledger: Ledger) -> tuple[socket.socket, bool]:
    """Bind the socket, and tell whether it is on loopback. Any other address needs a key to exist."""
    try:
        family, *_, location = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        is_loopback = ip_address(location[0]).is_loopback
        if not is_loopback and not _has_keys(ledger):
            raise ConfigError(
                f"--http {address.host} is beyond loopback and there are no keys; "
                "run `bats-mcp keys add NAME` first, or use 127.0.0.1"
            )
        listener = socket.create_server((str(location[0]), address.port), family=family, backlog=2048)
    except OSError as error:
        raise ConfigError(f"--http {address.host}:{address.port}: {error.strerror}; choose another") from None
    # asyncio leaves Nagle's algorithm on for a socket that it did not make, which adds 40 ms to a reply.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, is_loopback
