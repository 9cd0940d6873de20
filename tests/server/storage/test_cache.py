import anyio

from bats_server.settings import load_settings
from bats_server.storage.cache import Cache
from tests.fakes import search
from tests.support import call, cli, connect, costs, http_server, over_http, spawn


async def test_a_hit_from_another_process_costs_its_unit_and_no_money(serper):
    for _ in range(2):
        async with spawn("serve") as client:
            await call(client, "search", query="a")
    assert (len(serper.requests), costs()["calls"]["search"], costs()["usd"]["total"]) == (1, 2, 0.001)


async def test_concurrent_requests_for_a_page_fetch_it_once(site):
    site.routes["/"] = b"plain words"
    async with connect(allow_private=True) as client, anyio.create_task_group() as group:
        for _ in range(5):
            group.start_soon(client.call_tool, "browse", {"url": site.url})
    assert (len(site.requests), costs()["calls"]["browse"]) == (1, 5)


async def test_nothing_is_kept_under_no_cache_or_from_brave(site, serper, home, monkeypatch):
    monkeypatch.setenv("BRAVE_API_KEY", "brave-test-key")
    site.routes["*"] = search.brave
    for flags in ({"no_cache": True}, {"search": "brave", "base_url": {"brave": site.url}}):
        async with connect(**flags) as client:
            await call(client, "search", query="tides")
            await call(client, "search", query="tides")
    assert len(site.requests) == len(serper.requests) == 2
    assert not (home / "cache").exists()


async def test_entries_expire_and_the_oldest_make_room(home):
    now = 0
    cache = Cache(load_settings({"cache_ttl": "1m", "cache_size": "500kb"}), str, clock=lambda: now)

    async def was_cached(key):
        async def make():
            return "x" * 100_000

        return (await cache.get_or_make(key, make))[1]

    for now in range(10):
        assert not await was_cached(now)
    assert await was_cached(9) and not await was_cached(0)
    now += 60_000
    assert not await was_cached(9)


async def test_a_damaged_cache_fails_no_call(home, serper):
    (home / "cache").mkdir()
    (home / "cache" / "cache-v1.db").write_bytes(b"junk" * 1000)
    async with connect() as client:
        for _ in range(2):
            assert not (await call(client, "search", query="a")).is_error
    assert len(serper.requests) == 1


async def test_one_key_gets_nothing_that_another_has_fetched(site, serper):
    site.routes["/"] = b"plain words"
    secrets = [cli("keys", "add", name).stdout.strip() for name in ("first", "second")]
    with http_server("serve", "--allow-private") as server:
        for secret in (*secrets, secrets[0]):
            async with over_http(server.url, {"Authorization": f"Bearer {secret}"}) as client:
                await call(client, "search", query="a")
                await call(client, "browse", url=site.url)
    assert len(serper.requests) == len(site.requests) == 2
