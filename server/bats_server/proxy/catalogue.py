"""What the upstreams offer, under the names that callers see. One that is slow holds up no other."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import anyio
from anyio.abc import TaskGroup
from mcp import Client
from mcp.shared.exceptions import MCPError
from mcp_types import METHOD_NOT_FOUND, Tool

from bats_server.errors import BatsError
from bats_server.proxy.upstream import Upstream
from bats_server.storage.disk_cache import DiskCache

logger = logging.getLogger(__name__)

TOOLS, PROMPTS, RESOURCES, TEMPLATES = "tools", "prompts", "resources", "resource_templates"
_IDENTITY = {TOOLS: "name", PROMPTS: "name", RESOURCES: "uri", TEMPLATES: "uri_template"}
_MOST_PAGES = 1000
_GRACE_SECONDS = 1.25
"""How long the other upstreams are waited for once the first has answered."""
_SECONDS_BETWEEN_STARTS = 30
_CACHE_TTL_MILLISECONDS, _CACHE_BYTES = 30 * 24 * 60 * 60 * 1000, 20_000_000


class CatalogueItem(NamedTuple):
    """A tool, a prompt, a resource or a template, with the upstream that has it."""

    upstream: Upstream
    item: Any
    """The item as the upstream lists it, under its own name."""


@dataclass
class _Listing:
    """One upstream's list of one kind."""

    items: list[Any] | None = None
    """The last list. It is kept in an outage, so that no tool's name changes, and with it its limit."""
    error: Exception | None = None
    failed_at: float = float("-inf")
    is_in_flight: bool = False
    is_late: bool = False
    """Whether callers have gone on without it, so that they must be told when it comes."""


class Catalogue:
    """The upstreams' lists, merged. A tool or prompt whose name two of them share gets a prefix."""

    def __init__(self, home: Path, tasks: TaskGroup, announce: Callable[[str], Awaitable[None]]) -> None:
        self.upstreams: Sequence[Upstream] = ()
        self._tasks = tasks
        self._announce = announce
        self._items: dict[str, dict[str, CatalogueItem]] = {}
        self._listings: dict[tuple[str, str], _Listing] = defaultdict(_Listing)
        self._fetch_ended = anyio.Event()
        # Many hosts never list tools a second time, so a slow server is listed as it was on the last run.
        self._tools_cache = DiskCache(
            home / "cache" / "proxied-tools-v1.db", list[Tool], _CACHE_TTL_MILLISECONDS, _CACHE_BYTES
        )

    def forget(self) -> None:
        self._items.clear()

    def known(self, kind: str) -> dict[str, CatalogueItem]:
        return self._items.get(kind, {})

    async def find(self, kind: str, name: str) -> CatalogueItem | None:
        return self.known(kind).get(name) or (await self.refresh(kind)).get(name)

    async def refresh(self, kind: str) -> dict[str, CatalogueItem]:
        """Fetch every upstream's list of one kind, and return the items by name.

        An upstream that is late is listed as it last was. A failure is raised only if there is just one
        upstream.
        """
        listings = [self._listings[upstream.name, kind] for upstream in self.upstreams]
        for upstream, listing in zip(self.upstreams, listings, strict=True):
            if not (listing.is_in_flight or self._has_just_failed_to_start(upstream, listing)):
                listing.is_in_flight, listing.is_late = True, False
                self._tasks.start_soon(self._fetch, upstream, kind, listing)
        await self._wait_for(listings)
        if len(listings) == 1 and listings[0].error:
            raise listings[0].error
        for upstream, listing in zip(self.upstreams, listings, strict=True):
            if kind == TOOLS and listing.is_late and listing.items is None:
                cached = await self._tools_cache.get(upstream.target)
                listing.items = cached if listing.items is None else listing.items
        self._items[kind] = self._items_by_name(kind)
        return self._items[kind]

    def absences(self) -> list[str]:
        """Return a sentence for each upstream whose tools are missing."""
        missing = (each for each in self.upstreams if self._listings[each.name, TOOLS].items is None)
        return [each.problem or f"The server {each.name} has not listed its tools yet." for each in missing]

    def _has_just_failed_to_start(self, upstream: Upstream, listing: _Listing) -> bool:
        is_recent = anyio.current_time() - listing.failed_at < _SECONDS_BETWEEN_STARTS
        return is_recent and bool(upstream.problem) and len(self.upstreams) > 1

    async def _wait_for(self, listings: list[_Listing]) -> None:
        with anyio.CancelScope() as grace:
            while any(each.is_in_flight and not each.is_late for each in listings):
                if any(not (each.is_in_flight or each.error) for each in listings):
                    grace.deadline = min(grace.deadline, anyio.current_time() + _GRACE_SECONDS)
                await self._fetch_ended.wait()
        for upstream, listing in zip(self.upstreams, listings, strict=True):
            if listing.is_in_flight and not listing.is_late:
                listing.is_late = True
                logger.warning(
                    "the server %s has not answered yet; it is announced when it does", upstream.name
                )

    async def _fetch(self, upstream: Upstream, kind: str, listing: _Listing) -> None:
        before = listing.items
        try:
            listing.items = await upstream.send(lambda client, _: _whole_list(client, kind))
            listing.error = None
        except Exception as error:
            listing.error, listing.failed_at = error, anyio.current_time()
            if len(self.upstreams) > 1:
                logger.warning("%s", error if isinstance(error, BatsError) else f"{upstream.name}: {error}")
        listing.is_in_flight = False
        self._fetch_ended.set()
        self._fetch_ended = anyio.Event()
        if listing.items != before and not listing.error:
            if listing.is_late:
                await self._announce(kind)
            if kind == TOOLS and len(self.upstreams) > 1:
                await self._tools_cache.put(upstream.target, listing.items or [])

    def _items_by_name(self, kind: str) -> dict[str, CatalogueItem]:
        listed = [
            CatalogueItem(each, item)
            for each in self.upstreams
            for item in self._listings[each.name, kind].items or ()
        ]
        names = [getattr(found.item, _IDENTITY[kind]) for found in listed]
        counts = Counter(names if kind in (TOOLS, PROMPTS) and len(self.upstreams) > 1 else ())
        by_name: dict[str, CatalogueItem] = {}
        for name, found in zip(names, listed, strict=True):
            if counts[name] > 1:
                prefix = re.sub(r"[^A-Za-z0-9_-]+", "_", found.upstream.name)
                while name in counts or name in by_name:
                    name = f"{prefix}_{name}"
            by_name.setdefault(name, found)
        return by_name


def offers_any(client: Client, kind: str) -> bool:
    return getattr(client.server_capabilities, RESOURCES if kind == TEMPLATES else kind) is not None


async def _whole_list(client: Client, kind: str) -> list[Any]:
    items, cursor = [], None
    for _ in range(_MOST_PAGES if offers_any(client, kind) else 0):
        try:
            page = await getattr(client, f"list_{kind}")(cursor=cursor)
        except MCPError as error:
            if error.code != METHOD_NOT_FOUND:
                raise
            break
        items += getattr(page, kind)
        if not page.next_cursor or page.next_cursor == cursor:
            break
        cursor = page.next_cursor
    return items
