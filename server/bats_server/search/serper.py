"""Serper: Google's results, by key."""

from pydantic import BaseModel

from bats_policies.money import parse_usd
from bats_server.net.pacing import Pace
from bats_server.net.service import NO_CREDIT, Endpoint, Service
from bats_server.search.provider import HITS_PER_QUERY, Hit, Items, Provider, Results, Text


class _Item(BaseModel):
    title: Text = ""
    link: str | None = None
    snippet: Text = ""


class _Reply(BaseModel):
    organic: Items[_Item] | None = None
    credits: float | None = None


async def _search(endpoint: Endpoint, query: str) -> Results:
    body = {"q": query, "num": HITS_PER_QUERY}
    reply = await endpoint.call("POST", "/search", _Reply, headers={"X-API-KEY": endpoint.key}, json=body)
    hits = (Hit(item.title, item.link or "", item.snippet) for item in reply.organic or ())
    return Results(tuple(hits), reply.credits)


PROVIDER = Provider(
    Service(
        "serper",
        "https://google.serper.dev",
        Pace(per_second=50, burst=50),
        "SERPER_API_KEY",
        final_failures={(400, "not enough credits"): NO_CREDIT},
    ),
    _search,
    list_price=parse_usd("0.001"),
)
