"""Tavily, by key. A basic search is one credit."""

from pydantic import BaseModel

from bats_policies.money import parse_usd
from bats_server.net.rate_limits import RateLimit
from bats_server.net.service import Endpoint, Service
from bats_server.net.statuses import NO_CREDIT
from bats_server.search.provider import HITS_PER_QUERY, Hit, Items, Provider, Results, Text

_MAX_QUERY_CHARS = 1500


class _Item(BaseModel):
    title: Text = ""
    url: str | None = None
    content: Text = ""


class _Usage(BaseModel):
    credits: float | None = None


class _Reply(BaseModel):
    """The fields of Tavily's reply that are used."""

    results: Items[_Item]
    usage: _Usage | None = None


async def _search(endpoint: Endpoint, query: str) -> Results:
    body = {
        "query": query[:_MAX_QUERY_CHARS],
        "search_depth": "basic",
        "max_results": HITS_PER_QUERY,
        "include_usage": True,
    }
    reply = await endpoint.call("POST", "/search", _Reply, headers=endpoint.bearer, json=body)
    hits = (Hit(item.title, item.url or "", item.content) for item in reply.results)
    notice = f"tavily takes {_MAX_QUERY_CHARS} characters, so the query was cut."
    credits = reply.usage.credits if reply.usage else None
    return Results(tuple(hits), credits, notice=notice if len(query) > _MAX_QUERY_CHARS else "")


PROVIDER = Provider(
    Service(
        "tavily",
        "https://api.tavily.com",
        RateLimit(per_second=100 / 60, burst=20),
        "TAVILY_API_KEY",
        final_failures={(432, ""): NO_CREDIT, (433, ""): NO_CREDIT},
    ),
    _search,
    list_price=parse_usd("0.008"),
)
