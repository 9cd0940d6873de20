"""Relays what upstreams announce: changed lists, updated resources and log messages."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import anyio
import mcp_types as types
from mcp.client.subscriptions import SubscriptionLost
from mcp.server.session import ServerSession
from mcp.server.subscriptions import InMemorySubscriptionBus
from mcp.shared.exceptions import MCPDeprecationWarning, MCPError
from mcp.shared.subscriptions import (
    PromptsListChanged,
    ResourcesListChanged,
    ResourceUpdated,
    ServerEvent,
    ToolsListChanged,
    event_from_wire,
    event_to_notification,
)
from mcp_types.version import MODERN_PROTOCOL_VERSIONS

from bats_server.metering.caller import Context
from bats_server.proxy.upstream import Link

_MOST_LISTENERS = _MOST_URIS = 1000
_CHANGES: dict[str, Callable[[], ServerEvent]] = {"tools": ToolsListChanged, "prompts": PromptsListChanged}
_GONE = (MCPError, anyio.ClosedResourceError, anyio.BrokenResourceError)


class Notices:
    """Holds the callers' subscriptions, and passes the upstreams' notifications on to them."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.bus = InMemorySubscriptionBus()
        """Where modern callers listen."""
        self._on_change = on_change
        self._legacy: dict[str, tuple[ServerSession, set[str]]] = {}
        self._watched: set[str] = set()
        self._links: dict[str, Link] = {}
        # Legacy peers still use what the modern protocol has deprecated.
        warnings.filterwarnings("ignore", category=MCPDeprecationWarning)

    def subscriptions_of(self, context: Context) -> set[str]:
        """Register a legacy caller for notifications, and return the URIs that it subscribes to.

        Over stdio its key is empty.
        """
        key = "" if context.request is None else context.request.headers.get("mcp-session-id")
        if key is None:
            return set()
        _, uris = self._legacy.pop(key, (None, set()))
        self._legacy[key] = context.session, uris
        if len(self._legacy) > _MOST_LISTENERS:
            del self._legacy[next(iter(self._legacy))]
        return uris

    def follow(self, name: str, link: Link) -> None:
        """Subscribe to an upstream that has just started or restarted. Its lists may have changed."""
        self._links[name] = link
        self._on_change()
        if link.client.protocol_version in MODERN_PROTOCOL_VERSIONS:
            lists = {f"{kind}_list_changed": True for kind in ("tools", "prompts", "resources")}
            link.tasks.start_soon(self._listen, link, lists)
        for uri in self._watched:
            link.tasks.start_soon(self._subscribe, link, uri)

    async def watch(self, uri: str) -> None:
        if uri not in self._watched and len(self._watched) < _MOST_URIS:
            self._watched.add(uri)
            for link in list(self._links.values()):
                if link.is_alive:
                    with anyio.move_on_after(5):
                        await self._subscribe(link, uri)

    async def announce(self, kind: str) -> None:
        """Tell the callers that a list has changed."""
        await self._publish(_CHANGES.get(kind, ResourcesListChanged)())

    async def set_log_level(self, level: types.LoggingLevel) -> None:
        for link in list(self._links.values()):
            if link.is_alive and link.client.server_capabilities.logging is not None:
                with suppress(MCPError), anyio.move_on_after(5):
                    await link.client.set_logging_level(level)

    async def on_message(self, message: Any) -> None:
        """Pass on a legacy upstream's notification.

        A log message goes to no HTTP caller, as it may be about another caller's call.
        """
        if isinstance(message, types.LoggingMessageNotification) and "" in self._legacy:
            with suppress(*_GONE):
                await self._legacy[""][0].send_notification(message)
        elif not isinstance(message, Exception):
            params = message.params.model_dump(by_alias=True) if message.params else {}
            from_a_listen_stream = "io.modelcontextprotocol/subscriptionId" in (params.get("_meta") or {})
            if not from_a_listen_stream and (event := event_from_wire(message.method, params)):
                await self._publish(event)

    async def _subscribe(self, link: Link, uri: str) -> None:
        if link.client.protocol_version in MODERN_PROTOCOL_VERSIONS:
            link.tasks.start_soon(self._listen, link, {"resource_subscriptions": [uri]})
        else:
            with suppress(MCPError):  # It belongs to another upstream, or this one has no subscriptions.
                await link.client.subscribe_resource(uri)

    async def _listen(self, link: Link, wanted: dict[str, Any]) -> None:
        with suppress(MCPError, SubscriptionLost):
            async with link.client.listen(**wanted) as events:
                async for event in events:
                    await self._publish(event)

    async def _publish(self, event: ServerEvent) -> None:
        if not isinstance(event, ResourceUpdated):
            self._on_change()
        await self.bus.publish(event)
        for session, uris in list(self._legacy.values()):
            if not isinstance(event, ResourceUpdated) or event.uri in uris:
                with suppress(*_GONE), anyio.move_on_after(1):
                    await session.send_notification(event_to_notification(event, {}))
