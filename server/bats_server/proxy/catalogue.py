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
_REMEMBERED_MILLISECONDS, _REMEMBERED_BYTES = 30 * 24 * 60 * 60 * 1000, 20_000_000


class Offer(NamedTuple):
    upstream: Upstream
    item: Any
    """As the upstream lists it."""


@dataclass
class _Listing:
    """One upstream's list of one kind."""

    items: list[Any] | None = None
    """The last list stands in an outage, so that no tool's name changes, and with it its limit."""
    error: Exception | None = None
    failed_at: float = float("-inf")
    is_under_way: bool = False
    is_late: bool = False
    """Callers have gone on without it, so they are told when it comes."""


class Catalogue:
    def __init__(self, home: Path, tasks: TaskGroup, announce: Callable[[str], Awaitable[None]]) -> None:
        self.upstreams: Sequence[Upstream] = ()
        self._tasks = tasks
        self._announce = announce
        self._offers: dict[str, dict[str, Offer]] = {}
        self._listings: dict[tuple[str, str], _Listing] = defaultdict(_Listing)
        self._news = anyio.Event()
        # Many hosts never list tools a second time, so a slow server is listed as it was on the last run.
        self._remembered = DiskCache(
            home / "cache" / "proxied-tools-v1.db", list[Tool], _REMEMBERED_MILLISECONDS, _REMEMBERED_BYTES
        )

    def forget(self) -> None:
        self._offers.clear()

    def known(self, kind: str) -> dict[str, Offer]:
        return self._offers.get(kind, {})

    async def find(self, kind: str, name: str) -> Offer | None:
        return self.known(kind).get(name) or (await self.refresh(kind)).get(name)

    async def refresh(self, kind: str) -> dict[str, Offer]:
        listings = [self._listings[upstream.name, kind] for upstream in self.upstreams]
        for upstream, listing in zip(self.upstreams, listings, strict=True):
            if not (listing.is_under_way or self._has_just_failed_to_start(upstream, listing)):
                listing.is_under_way, listing.is_late = True, False
                self._tasks.start_soon(self._fetch, upstream, kind, listing)
        await self._wait_for(listings)
        if len(listings) == 1 and listings[0].error:
            raise listings[0].error
        for upstream, listing in zip(self.upstreams, listings, strict=True):
            if kind == TOOLS and listing.is_late and listing.items is None:
                remembered = await self._remembered.get(upstream.target)
                listing.items = remembered if listing.items is None else listing.items
        self._offers[kind] = self._named(kind)
        return self._offers[kind]

    def absences(self) -> list[str]:
        """A sentence for each upstream whose tools are missing."""
        missing = (each for each in self.upstreams if self._listings[each.name, TOOLS].items is None)
        return [each.problem or f"The server {each.name} has not listed its tools yet." for each in missing]

    def _has_just_failed_to_start(self, upstream: Upstream, listing: _Listing) -> bool:
        is_recent = anyio.current_time() - listing.failed_at < _SECONDS_BETWEEN_STARTS
        return is_recent and bool(upstream.problem) and len(self.upstreams) > 1

    async def _wait_for(self, listings: list[_Listing]) -> None:
        with anyio.CancelScope() as patience:
            while any(each.is_under_way and not each.is_late for each in listings):
                if any(not (each.is_under_way or each.error) for each in listings):
                    patience.deadline = min(patience.deadline, anyio.current_time() + _GRACE_SECONDS)
                await self._news.wait()
        for upstream, listing in zip(self.upstreams, listings, strict=True):
            if listing.is_under_way and not listing.is_late:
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
        listing.is_under_way = False
        self._news.set()
        self._news = anyio.Event()
        if listing.items != before and not listing.error:
            if listing.is_late:
                await self._announce(kind)
            if kind == TOOLS and len(self.upstreams) > 1:
                await self._remembered.put(upstream.target, listing.items or [])

    def _named(self, kind: str) -> dict[str, Offer]:
        listed = [
            Offer(each, item)
            for each in self.upstreams
            for item in self._listings[each.name, kind].items or ()
        ]
        names = [getattr(offer.item, _IDENTITY[kind]) for offer in listed]
        counts = Counter(names if kind in (TOOLS, PROMPTS) and len(self.upstreams) > 1 else ())
        offers: dict[str, Offer] = {}
        for name, offer in zip(names, listed, strict=True):
            if counts[name] > 1:
                prefix = re.sub(r"[^A-Za-z0-9_-]+", "_", offer.upstream.name)
                while name in counts or name in offers:
                    name = f"{prefix}_{name}"
            offers.setdefault(name, offer)
        return offers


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
