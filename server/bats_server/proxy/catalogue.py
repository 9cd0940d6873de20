"""What the upstreams offer, under the names that callers see."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcp import Client
from mcp.shared.exceptions import MCPError

from bats_server.errors import BatsError
from bats_server.proxy.upstream import Upstream

logger = logging.getLogger(__name__)

TOOLS, PROMPTS, RESOURCES, TEMPLATES = "tools", "prompts", "resources", "resource_templates"
_IDENTITY = {TOOLS: "name", PROMPTS: "name", RESOURCES: "uri", TEMPLATES: "uri_template"}
_MOST_PAGES = 1000


class Offer(NamedTuple):
    upstream: Upstream
    item: Any
    """As the upstream lists it."""


class Catalogue:
    def __init__(self) -> None:
        self.upstreams: Sequence[Upstream] = ()
        self._offers: dict[str, dict[str, Offer]] = {}
        self._last_lists: dict[tuple[str, str], list[Any]] = {}

    def forget(self) -> None:
        self._offers.clear()

    def known(self, kind: str) -> dict[str, Offer]:
        return self._offers.get(kind, {})

    async def find(self, kind: str, name: str) -> Offer | None:
        return self.known(kind).get(name) or (await self.refresh(kind)).get(name)

    async def refresh(self, kind: str) -> dict[str, Offer]:
        for upstream in self.upstreams:
            try:
                self._last_lists[upstream.name, kind] = await upstream.send(
                    lambda client, _: _whole_list(client, kind)
                )
            except (BatsError, MCPError) as error:
                # Its last list stands, so that no tool's name, and with it its limit, changes in an outage.
                if len(self.upstreams) == 1:
                    raise
                logger.warning("%s", error)
        listed = [
            Offer(each, item)
            for each in self.upstreams
            for item in self._last_lists.get((each.name, kind), ())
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
        self._offers[kind] = offers
        return offers


def offers_any(client: Client, kind: str) -> bool:
    return getattr(client.server_capabilities, RESOURCES if kind == TEMPLATES else kind) is not None


async def _whole_list(client: Client, kind: str) -> list[Any]:
    items, cursor = [], None
    for _ in range(_MOST_PAGES if offers_any(client, kind) else 0):
        page = await getattr(client, f"list_{kind}")(cursor=cursor)
        items += getattr(page, kind)
        if (cursor := page.next_cursor) is None:
            break
    return items
