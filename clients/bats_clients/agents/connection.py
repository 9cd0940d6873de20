"""Reaches a bats server: one that is started for the purpose, or one at a URL."""

import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import httpx2
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client
from mcp_types import Implementation

from bats_clients.processes.launch import COMMAND, Flags, as_arguments
from bats_server import __version__
from bats_server.errors import BatsError, root_cause, ungrouped
from bats_server.errors.redaction import read_key
from bats_server.settings.fields import CLIENT_SETTINGS

_CALL_TIMEOUT_SECONDS = 90
_MAX_EVENT_BYTES = 16 * 2**20


class ServerError(BatsError):
    """The bats server did not start, stopped answering, or could not serve a call."""


@asynccontextmanager
async def connect(url: str, flags: Flags) -> AsyncIterator[Client]:
    """Yield a client of the server at `url`, or with no URL, of one that is started with `flags`."""
    with ungrouped():
        async with AsyncExitStack() as stack:
            try:
                client = await _open(stack, url, flags)
            except Exception as error:
                hint = "check the URL, and BATS_KEY if it needs a key" if url else "run `bats-mcp doctor`"
                raise ServerError(
                    f"the server {url or 'process'} did not answer ({root_cause(error)}); {hint}"
                ) from None
            yield client


async def _open(stack: AsyncExitStack, url: str, flags: Flags) -> Client:
    if url:
        key = read_key("BATS_KEY")
        http = httpx2.AsyncClient(
            headers={"Authorization": f"Bearer {key}"} if key else {}, timeout=_CALL_TIMEOUT_SECONDS
        )
        server = streamable_http_client(
            url,
            http_client=await stack.enter_async_context(http),
            max_sse_event_size=_MAX_EVENT_BYTES,
            keep_open_on_network_error=True,
        )
        return await stack.enter_async_context(_client(server))
    server_flags = {name: values for name, values in flags.items() if name not in CLIENT_SETTINGS}
    arguments = [*COMMAND[1:], "serve", "--for-client", *as_arguments(server_flags)]
    launch = StdioServerParameters(command=COMMAND[0], args=arguments, env=dict(os.environ))
    return await stack.enter_async_context(_client(launch))


def _client(server: Any) -> Client:
    introduction = Implementation(name="bats-mcp", version=__version__)
    return Client(server, read_timeout_seconds=_CALL_TIMEOUT_SECONDS, client_info=introduction)
