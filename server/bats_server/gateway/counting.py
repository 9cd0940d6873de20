"""Asks a provider how many input tokens a request has. That is free, and tightens its bound."""

import json
from contextlib import suppress

import anyio
import httpx

from bats_server.gateway.request import ModelRequest
from bats_server.gateway.state import ModelEndpoint, SessionStats
from bats_server.gateway.upstream import ProviderUpstream
from bats_server.gateway.wires.json_access import encode
from bats_server.models.bounds import most_tokens
from bats_server.net.statuses import NO_SUCH_ENDPOINT

_TIMEOUT_SECONDS = 10
_MOST_BYTES_PER_TOKEN = 20


async def count_tokens(
    request: ModelRequest, upstream: ProviderUpstream, endpoint: ModelEndpoint, stats: SessionStats
) -> int | None:
    """Ask the provider for the input tokens, and record and return them with those that we add.

    A failure returns None, and leaves the bound as it is.
    """
    if not (count := request.wire.count()):
        return None
    with (
        suppress(httpx.HTTPError, TimeoutError, ValueError, KeyError, TypeError),
        anyio.fail_after(_TIMEOUT_SECONDS),
    ):
        response = await upstream.send("POST", count.path, encode(count.body), with_query=False)
        answer = await response.aread()
        endpoint.can_count = response.status_code not in NO_SUCH_ENDPOINT
        stored = 0 if count.includes_stored_context else request.size.continued
        counted: int = json.loads(answer)[count.answer_field] + stored
        is_a_placeholder = counted * _MOST_BYTES_PER_TOKEN < most_tokens(request.parts)
        if counted > 0 and (request.size.allowances or not is_a_placeholder):
            stats.inputs[request.wire.model].remember_count(request.parts, counted + request.added_tokens)
            return counted + request.added_tokens
    return None
