"""SearXNG, self-hosted."""

from pydantic import BaseModel

from bats_server.documents.document import clean
from bats_server.errors import clip
from bats_server.net.rate_limits import RateLimit
from bats_server.net.service import Endpoint, Service
from bats_server.search.provider import Hit, Items, Provider, Results, Text


class _Item(BaseModel):
    title: Text = ""
    url: str | None = None
    content: Text = ""


class _Reply(BaseModel):
    """The fields of SearXNG's reply that are used."""

    results: Items[_Item]
    unresponsive_engines: list[object] = []


async def _search(endpoint: Endpoint, query: str) -> Results:
    reply = await endpoint.call("GET", "/search", _Reply, params={"q": query, "format": "json"})
    if not reply.results and reply.unresponsive_engines:
        # It lists every engine that failed, and not those that answered and found nothing.
        down = clip(clean(str(reply.unresponsive_engines)), 150)
        return Results(
            (), doubt=f"searxng found nothing, but some of its engines are blocked or down: {down}"
        )
    return Results(tuple(Hit(item.title, item.url or "", item.content) for item in reply.results))


PROVIDER = Provider(
    Service(
        "searxng",
        "http://127.0.0.1:8888",
        RateLimit(per_second=10, burst=20),
        needs_key=False,
        final_failures={(403, ""): "refused JSON; add json to search.formats in its settings.yml"},
    ),
    _search,
)
