import threading

import anyio
import pytest
from anyio.to_thread import run_sync

from tests.fakes import search
from tests.fakes.loopback import HANG_UP, Response
from tests.support import call, connect, costs, http_server, logged, over_http, spawn, text, used


async def test_six_processes_share_one_cap_exactly(serper):
    async def agent(name):
        async with spawn("serve", "--session", "shared", "--budget", "search=50") as client:
            for turn in range(30):
                if (await call(client, "search", query=[f"{name} {turn} {n}" for n in range(3)])).is_error:
                    return

    async with anyio.create_task_group() as group:
        for name in "abcdef":
            group.start_soon(agent, name)
    assert len(serper.requests) == costs()["calls"]["search"] == 50


async def test_nothing_is_regained_after_a_kill(serper, cold):
    flags = ("serve", "--session", "job", "--budget", "search=4")
    serper.queue = [serper.hang] * 3
    with http_server(*flags) as server:
        async with over_http(server.url) as client, anyio.create_task_group() as group:
            group.start_soon(client.call_tool, "search", {"query": ["a", "b", "c"]})
            await run_sync(serper.wait_for, 3)
            server.kill()
            group.cancel_scope.cancel()
    async with spawn(*flags) as client:
        result = await call(client, "search", query=["d", "e"])
    assert (used(result), len(serper.requests)) == (4, 4)
    assert [entry.state for entry in logged()] == ["reserved"] * 3 + ["done", "refused"]


async def test_thirty_cents_at_ten_a_call_admits_three(serper):
    async with connect(budget="usd=0.30", prices="search=0.10") as client:
        results = [await call(client, "search", query=str(n)) for n in range(4)]
    assert [result.is_error for result in results] == [False, False, False, True]
    assert len(serper.requests) == 3 and costs()["usd"] == {"tools": 0.3, "tokens": 0, "total": 0.3}


async def test_a_batch_runs_its_leading_items_and_names_the_rest(serper):
    async with connect(budget="search=2") as client:
        result = await call(client, "search", query=["a", "A", "b", "c", "d"])
    assert sorted(request.json["q"] for request in serper.requests) == ["a", "b"]
    assert not result.is_error and 'Not run (not charged): "c", "d".' in text(result)
    assert [entry.state for entry in logged()] == ["done", "duplicate", "done", "refused", "refused"]


async def test_a_refusal_names_the_limit_and_the_remedy_and_blocks_no_other_tool(site):
    site.routes["/"] = b"plain words"
    async with connect(budget="search=0", session="my job", allow_private=True) as client:
        refusal = await call(client, "search", query="a")
        assert not (await call(client, "browse", url=site.url)).is_error
    assert refusal.is_error and "Query budget (search=0) is spent" in text(refusal)
    assert "use the other tool. Tell the person" in text(refusal) and "fresh" not in text(refusal)
    assert "bats-mcp sessions add 'my job' search=10" in text(refusal)


async def test_total_pools_search_and_browse(site):
    async with connect(budget="total=3", allow_private=True) as client:
        await call(client, "search", query=["a", "b"])
        result = await call(client, "browse", url=[f"{site.url}/1", f"{site.url}/2"])
    assert (used(result, "total"), len(site.requests)) == (3, 1)


@pytest.mark.parametrize("period", ["daily", "monthly"])
async def test_an_account_cap_binds_every_session(period, serper):
    async with connect(**{period: "search=3"}) as client:
        for name in "abc":
            result = await call(client, "search", {"bats/session": name}, query=[f"{name}1", f"{name}2"])
    assert len(serper.requests) == 3 and result.is_error and f"--{period}" in text(result)


async def test_time_stops_a_call_in_flight_and_refuses_the_next(serper):
    serper.queue = [serper.hang]
    async with connect(budget="time=4s") as client:
        assert "time limit" in text(await call(client, "search", query="a"))
        await anyio.sleep(0.01)
        assert "Time budget (time=4s) is spent" in text(await call(client, "search", query="b"))
    assert len(serper.requests) == 1


async def test_no_hits_and_a_missing_page_are_charged(serper, site):
    serper.queue = [{"organic": []}]
    async with connect(allow_private=True) as client:
        assert "No results." in text(await call(client, "search", query="a"))
        result = await call(client, "browse", url=site.url)
    assert "HTTP 404" in text(result) and (used(result), used(result, "browse")) == (1, 1)


async def test_what_our_provider_failed_to_serve_is_free_and_logged(serper):
    serper.queue = [Response({"message": "Unauthorized: serper-test-key"}, 403)]
    async with connect() as client:
        result = await call(client, "search", query="a")
    [entry] = logged()
    assert result.is_error and "rejected the key" in text(result) and used(result) == 0
    assert (entry.state, entry.cost) == ("failed", 0)
    assert "serper-test-key" not in text(result) + entry.note


@pytest.mark.parametrize("answer", [HANG_UP, Response("<html>garbage")])
async def test_a_request_that_may_have_been_billed_is_an_unknown_cost(answer, serper):
    serper.queue = [answer]
    async with connect(budget="usd=1") as client:
        result = await call(client, "search", query="a")
    assert (used(result), used(result, "usd"), len(serper.requests)) == (0, 0.001, 1)
    assert (costs()["unpriced"], costs()["usd"]["total"]) == (1, 0)


async def test_a_cancelled_batch_stays_charged(serper):
    serper.queue = [serper.hang] * 2
    async with connect() as client, anyio.create_task_group() as group:
        group.start_soon(client.call_tool, "search", {"query": ["a", "b"]})
        await run_sync(serper.wait_for, 2)
        group.cancel_scope.cancel()
    assert [(entry.state, entry.units) for entry in logged()] == [("cancelled", 1)] * 2


async def test_batch_items_run_side_by_side(serper):
    together = threading.Barrier(5, timeout=10)

    def once_all_have_come(request):
        together.wait()
        return search.serper(request)

    serper.routes["/search"] = once_all_have_come
    async with connect() as client:
        assert used(await call(client, "search", query=list("abcde"))) == 5
