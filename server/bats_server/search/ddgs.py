"""ddgs: public result pages, with no key."""

import anyio.to_thread

from bats_server.net.rate_limits import RateLimit
from bats_server.net.retries import ServiceError
from bats_server.net.service import Endpoint, Service
from bats_server.search.provider import HITS_PER_QUERY, Hit, Provider, Results


async def _search(endpoint: Endpoint, query: str) -> Results:
    await endpoint.wait_turn()
    return await anyio.to_thread.run_sync(_search_blocking, query, abandon_on_cancel=True)


def _search_blocking(query: str) -> Results:
    from ddgs import DDGS
    from ddgs.exceptions import DDGSException

    try:
        # An instance caches its engines, and they are not safe to share between threads.
        found = DDGS().text(query, max_results=HITS_PER_QUERY)
    except DDGSException as error:
        if str(error) == "No results found.":
            return Results((), doubt="ddgs cannot tell whether nothing matches or it was blocked")
        raise ServiceError(f"ddgs failed: {error}") from None
    return Results(
        tuple(Hit(hit.get("title", ""), hit.get("href", ""), hit.get("body", "")) for hit in found)
    )


PROVIDER = Provider(Service("ddgs", "", RateLimit(per_second=1, burst=5), needs_key=False), _search)
