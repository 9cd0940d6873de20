import anyio
import psycopg
import pytest
from anyio.to_thread import run_sync

from tests.support import call, cli, connect, costs, http_server, over_http, text, used

FLAGS = ("serve", "--session", "shared", "--budget", "search=100")


@pytest.fixture
def database(postgres, monkeypatch):
    monkeypatch.setenv("BATS_DB", url := postgres.new_database())
    return url


async def spend_it_all(urls, clients):
    async def agent(number):
        async with over_http(urls[number % len(urls)]) as client:
            for turn in range(100):
                if (await call(client, "search", query=[f"{number} {turn} {n}" for n in range(3)])).is_error:
                    return

    async with anyio.create_task_group() as group:
        for number in range(clients):
            group.start_soon(agent, number)


async def test_two_replicas_with_64_clients_admit_exactly_the_cap(database, serper):
    with http_server(*FLAGS) as first, http_server(*FLAGS) as second:
        await spend_it_all([first.url, second.url], 64)
    assert len(serper.requests) == costs()["calls"]["search"] == 100


async def test_workers_share_the_cap(serper):
    with http_server(*FLAGS, "--workers", "2") as server:
        await spend_it_all([server.url], 8)
        async with over_http(server.url, mode="legacy") as client:
            assert used(await call(client, "budget")) == 100
    assert len(serper.requests) == 100


async def test_killing_a_replica_loses_no_charge(database, serper, cold):
    serper.queue = [serper.hang] * 3
    with http_server(*FLAGS) as doomed, http_server(*FLAGS) as survivor:
        async with over_http(doomed.url) as client, anyio.create_task_group() as group:
            group.start_soon(client.call_tool, "search", {"query": ["a", "b", "c"]})
            await run_sync(serper.wait_for, 3)
            doomed.kill()
            group.cancel_scope.cancel()
        await spend_it_all([survivor.url], 4)
    assert len(serper.requests) == costs()["calls"]["search"] == 100


async def test_calls_are_refused_while_the_database_is_down_and_recover_after_it(database, postgres, serper):
    async with connect() as client, connect() as idle:
        await call(client, "search", query="a")
        await call(idle, "budget")
        postgres.crash()
        try:
            refusal, report = await call(client, "search", query="b"), cli("costs")
        finally:
            postgres.start()
        assert [used(await call(each, "search", query=str(id(each)))) for each in (client, idle)] == [2, 3]
    assert refusal.is_error and "cannot be used" in text(refusal) and len(serper.requests) == 3
    assert report.returncode == 1 and "database-password" not in text(refusal) + report.stderr


@pytest.mark.parametrize(
    "damage, said",
    [("UPDATE bats.format SET version = 99", "format 99"), ("DROP SCHEMA bats CASCADE", "cannot be used")],
)
async def test_a_newer_or_vanished_schema_is_refused(damage, said, database):
    async with connect() as client:
        await call(client, "budget")
        with psycopg.connect(database) as connection:
            connection.execute(damage)
        for _ in range(2):
            assert said in text(await call(client, "search", query="a"))
