"""Puts the proxy's MCP server together."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing
from typing import Any

import anyio
import mcp_types as types
from mcp.server.context import CallNext, HandlerResult
from mcp.server.lowlevel import Server
from mcp.server.subscriptions import ListenHandler
from mcp.shared.exceptions import MCPError

from bats_policies.advice import tool_advice
from bats_server import __version__
from bats_server.errors import BatsError
from bats_server.ledger.ledger import Ledger
from bats_server.metering.caller import Context, is_modern
from bats_server.metering.meter import Meter
from bats_server.proxy.catalogue import PROMPTS, RESOURCES, TEMPLATES, TOOLS
from bats_server.proxy.connecting import UnavailableError
from bats_server.proxy.relay import Relay
from bats_server.proxy.targets import Target
from bats_server.proxy.upstream import Upstream
from bats_server.settings import Settings

logger = logging.getLogger(__name__)

_GREETINGS = ("initialize", "server/discover")
_CAPABILITIES = {
    TOOLS: {"listChanged": True},
    PROMPTS: {"listChanged": True},
    RESOURCES: {"listChanged": True, "subscribe": True},
    "completions": {},
    "logging": {},
}


def build_proxy(targets: list[Target], settings: Settings, ledger: Ledger) -> Server[Relay]:
    meter, guideline = Meter(settings, ledger, tool_advice), settings.prompts.render("tool_guideline")

    @asynccontextmanager
    async def lifespan(_: Server[Relay]) -> AsyncIterator[Relay]:
        with closing(ledger.database):
            async with anyio.create_task_group() as tasks:
                yield Relay(settings, meter, targets, tasks)
                tasks.cancel_scope.cancel()

    async def track_caller(ctx: Context, call_next: CallNext) -> HandlerResult:
        """Remember the caller and what it can do, and add the upstreams' part to a greeting.

        Upstreams start at the first request, once it is known what the caller can do.
        """
        relay: Relay = ctx.lifespan_context
        if (
            ctx.request is None
            and ctx.request_id is not None
            and (ctx.method in _GREETINGS or not relay.questions.host)
        ):
            relay.questions.host, relay.caller_capabilities = ctx, _declared_capabilities(ctx)
        if not is_modern(ctx) and ctx.method not in _GREETINGS:
            relay.notices.subscriptions_of(ctx)
        try:
            if ctx.method not in (*_GREETINGS, "tools/call"):
                meter.account_of(ctx)  # Raises when nobody can tell who is asking.
            result = await call_next(ctx)
            if ctx.method in _GREETINGS and isinstance(result, dict):
                return result | await _greeting_fields(relay, guideline, is_modern(ctx))
        except BatsError as error:
            raise MCPError(types.INTERNAL_ERROR, str(error)) from None
        return result

    server = Server(
        "bats-proxy",
        version=__version__,
        lifespan=lifespan,
        on_list_tools=_bind_to_relay(Relay.list_all, TOOLS),
        on_list_prompts=_bind_to_relay(Relay.list_all, PROMPTS),
        on_list_resources=_bind_to_relay(Relay.list_all, RESOURCES),
        on_list_resource_templates=_bind_to_relay(Relay.list_all, TEMPLATES),
        on_call_tool=_bind_to_relay(Relay.call_tool),
        on_get_prompt=_bind_to_relay(Relay.get_prompt),
        on_read_resource=_bind_to_relay(Relay.read_resource),
        on_completion=_bind_to_relay(Relay.complete),
        on_subscriptions_listen=_bind_to_relay(_listen),
        # The SDK would otherwise list the upstream's tools for every call, only to check mirrored headers.
        get_tool_input_schema=lambda _: None,
    )
    server.add_request_handler(
        "resources/subscribe", types.SubscribeRequestParams, _bind_to_relay(_subscribe)
    )
    server.add_request_handler(
        "resources/unsubscribe", types.UnsubscribeRequestParams, _bind_to_relay(_unsubscribe)
    )
    server.add_request_handler("logging/setLevel", types.SetLevelRequestParams, _bind_to_relay(_set_level))
    server.middleware += [track_caller, meter.answer_malformed_calls]
    return server


def _bind_to_relay(
    handler: Callable[..., Awaitable[Any]], *first: str
) -> Callable[[Context, Any], Awaitable[Any]]:
    return lambda context, params: handler(context.lifespan_context, *first, context, params)


def _declared_capabilities(context: Context) -> types.ClientCapabilities:
    if not is_modern(context):
        return types.ClientCapabilities.model_validate((context.params or {}).get("capabilities") or {})
    # Upstreams ask for roots between calls, when a modern caller cannot be asked.
    return (context.session.client_capabilities or types.ClientCapabilities()).model_copy(
        update={"roots": None}
    )


async def _greeting_fields(relay: Relay, guideline: str, modern: bool) -> dict[str, Any]:
    """Start the upstreams, and return the capabilities and the instructions for a greeting.

    The guideline comes first, since hosts cut long instructions.
    """
    upstreams = sorted(relay.catalogue.upstreams, key=lambda upstream: upstream.name)
    if len(upstreams) == 1:
        await _start_single_upstream(upstreams[0])
        absences = []
    else:
        await relay.catalogue.refresh(TOOLS)
        absences = relay.catalogue.absences()
        if all(upstream.problem for upstream in upstreams):
            raise UnavailableError(" ".join(absences))
    clients = [upstream.client for upstream in upstreams if upstream.client]

    def may_be_offered(kind: str) -> bool:
        is_anyone_missing = len(clients) < len(upstreams)
        return is_anyone_missing or any(
            getattr(each.server_capabilities, kind) is not None for each in clients
        )

    offered = {kind: features for kind, features in _CAPABILITIES.items() if may_be_offered(kind)}
    if modern:
        offered.pop("logging", None)
    instructions = (guideline, *(client.instructions for client in clients), *absences)
    return {"capabilities": offered, "instructions": "\n\n".join(filter(None, instructions))}


async def _start_single_upstream(upstream: Upstream) -> None:
    try:
        await upstream.link()
    except UnavailableError as error:
        logger.warning("%s", error)  # Many hosts show their log and not the error.
        raise


async def _listen(relay: Relay, context: Context, params: types.SubscriptionsListenRequestParams) -> Any:
    for uri in params.notifications.resource_subscriptions or ():
        await relay.notices.watch(uri)
    return await ListenHandler(relay.notices.bus)(context, params)


async def _subscribe(
    relay: Relay, context: Context, params: types.SubscribeRequestParams
) -> types.EmptyResult:
    relay.notices.subscriptions_of(context).add(params.uri)
    await relay.notices.watch(params.uri)
    return types.EmptyResult()


async def _unsubscribe(
    relay: Relay, context: Context, params: types.UnsubscribeRequestParams
) -> types.EmptyResult:
    relay.notices.subscriptions_of(context).discard(params.uri)
    return types.EmptyResult()


async def _set_level(relay: Relay, _: Context, params: types.SetLevelRequestParams) -> types.EmptyResult:
    await relay.notices.set_log_level(params.level)
    return types.EmptyResult()
