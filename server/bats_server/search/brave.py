"""Brave Search, by key. Its ordinary plans forbid storing results."""

from html import unescape

from pydantic import BaseModel

from bats_policies.money import parse_usd
from bats_server.net.rate_limits import RateLimit
from bats_server.net.service import Endpoint, Service
from bats_server.net.statuses import BAD_KEY, NO_CREDIT
from bats_server.search.provider import HITS_PER_QUERY, Hit, Items, Provider, Results, Text

_MAX_QUERY_WORDS, _MAX_QUERY_CHARS = 50, 400


class _Item(BaseModel):
    title: Text = ""
    url: str | None = None
    description: Text = ""


class _Web(BaseModel):
    results: Items[_Item] = []


class _Reply(BaseModel):
    """The fields of Brave's reply that are used."""

    web: _Web | None = None


async def _search(endpoint: Endpoint, query: str) -> Results:
    sent = " ".join(query.split()[:_MAX_QUERY_WORDS])[:_MAX_QUERY_CHARS]
    reply = await endpoint.call(
        "GET",
        "/res/v1/web/search",
        _Reply,
        headers={"X-Subscription-Token": endpoint.key, "Accept": "application/json"},
        params={"q": sent, "count": HITS_PER_QUERY, "text_decorations": "false"},
    )
    items = reply.web.results if reply.web else []
    hits = (Hit(unescape(i.title), i.url or "", unescape(i.description)) for i in items)
    notice = f"brave takes {_MAX_QUERY_WORDS} words and {_MAX_QUERY_CHARS} characters, so the query was cut."
    return Results(tuple(hits), notice=notice if sent != query else "")


PROVIDER = Provider(
    Service(
        "brave",
        "https://api.search.brave.com",
        RateLimit(per_second=50, burst=20),
        "BRAVE_API_KEY",
        final_failures={(422, "SUBSCRIPTION_TOKEN_INVALID"): BAD_KEY, (429, "QUOTA_LIMITED"): NO_CREDIT},
    ),
    _search,
    list_price=parse_usd("0.005"),
    may_store=False,
)
