"""Runs a server over stdio, or over HTTP when the settings say so."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import anyio
from mcp.server.lowlevel import Server
from mcp.server.stdio import stdio_server

from bats_server.errors import ConfigError
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_ledger
from bats_server.settings import Settings
from bats_server.transports.pipes import Pipes, are_pipes


def serve(
    build: Callable[[Settings, Ledger], Server[Any]], settings: Settings, *, stateful: bool = False
) -> None:
    # A request makes thousands of short-lived objects, which by default are swept several times in each.
    gc.set_threshold(20_000)
    if settings.http:
        from bats_server.transports.http import serve_http

        serve_http(build, settings, settings.http, stateful=stateful)
    elif flag := next((f for f in ("--workers", "--gateway") if f in settings.origins.values()), None):
        raise ConfigError(f"{flag} is for HTTP; add --http PORT")
    else:
        anyio.run(
            _serve_stdio,
            build(settings, open_ledger(settings)),
            backend_options={"use_uvloop": sys.platform != "win32"},
        )


async def _serve_stdio(server: Server[Any]) -> None:
    gc.freeze()  # What is loaded by now lives as long as the server, and need not be swept again.
    pipes: Any = Pipes() if are_pipes() else None
    async with stdio_server(pipes, pipes) as (reader, writer):
        async with anyio.create_task_group() as group:
            group.start_soon(_cancel_on_signal, group.cancel_scope)
            await server.run(reader, writer, server.create_initialization_options())
            group.cancel_scope.cancel()
            return
        # Every call is settled and every child stopped. A thread that reads stdin could not be woken.
        os._exit(0)


async def _cancel_on_signal(scope: anyio.CancelScope) -> None:
    if sys.platform != "win32":
        with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
            await anext(signals)
            scope.cancel()
