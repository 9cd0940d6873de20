"""Reservations whose settlement met an outage, or never came."""

import sqlite3
from contextlib import closing

import pytest

from bats_clients.agents.remote import RemoteSession
from bats_policies.usage import Usage
from bats_server.ledger import sqlite
from bats_server.ledger.entries import Entry
from bats_server.metering.backlog import Backlog
from tests.fakes.models import PLAN, Reply
from tests.support import call, cli, connect, costs, data, eventually, logged, text

RESERVE = {"bats/reserve": {"model": "m", "input": 1000, "output": 2000, "usd": "0.03"}}


def report(reservation):
    return {"bats/usage": {"reservation": reservation, "input": 1000, "output": 50, "usd": "0.001"}}


@pytest.fixture
def no_retries(monkeypatch):
    """Turn the retries off, as when the process ends before the ledger is back."""
    monkeypatch.setattr(Backlog, "_retry", lambda _: None)


async def test_a_settlement_goes_in_by_itself_when_postgresql_is_back(postgres, model, monkeypatch):
    monkeypatch.setenv("BATS_DB", postgres.new_database())
    model.script["plan"] = [lambda _: postgres.crash() or Reply(PLAN, usage=(1000, 0, 50))]
    async with connect() as client:
        try:
            await client.call_tool("plan", {"question": "Which port?"})
        finally:
            postgres.start()
        await eventually(lambda: [entry.state for entry in logged()] == ["done", "done"])
    assert (costs()["tokens"], costs()["held_usd"]) == ({"input": 1000, "cached": 0, "output": 50}, 0)


async def test_a_programs_report_outlives_a_locked_ledger_and_a_restart(home, monkeypatch, no_retries):
    monkeypatch.setattr(sqlite, "BUSY_SECONDS", 0.05)
    async with connect(session="job") as client:
        reservation = data(await call(client, "budget", RESERVE))["reservation"]
        with closing(sqlite3.connect(home / "ledger.db", isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert (await call(client, "budget", report(reservation))).is_error
    assert costs()["held_usd"] == 0.03
    assert cli("costs").returncode == 0
    assert (costs()["usd"]["total"], costs()["held_usd"]) == (0.001, 0)
    assert not list(home.glob("unsettled/*/*"))


async def test_a_client_keeps_the_report_that_its_server_did_not_live_to_take():
    wanted = Entry(
        "agent", model="m", cost=None, held_usd=9000, held_tokens=3000, detail={"input_bound": 1000}
    )
    async with connect() as client:
        session = RemoteSession(client, "job", "", None, lambda _: None)
        [reserved] = await session.reserve([wanted])
    await session.settle([reserved.used(Usage(1000, 0, 50), 1000)])
    async with connect() as client:
        await RemoteSession(client, "job", "", None, lambda _: None).call("budget", {})
    assert [(entry.usage.total, entry.cost) for entry in logged()] == [(1050, 1000)]


@pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
async def test_a_dead_processes_hold_is_named_and_can_be_released(engine, request, monkeypatch):
    if engine == "postgresql":
        monkeypatch.setenv("BATS_DB", request.getfixturevalue("postgres").new_database())
    async with connect(session="dead", daily="usd=0.03") as client:
        reservation = data(await call(client, "budget", RESERVE))["reservation"]
        assert "release" not in text(await call(client, "search", query="while it is alive"))
    async with connect(daily="usd=0.03") as client:
        refused = await call(client, "search", query="a")
        assert "hold usd=0.03" in text(refused) and "`bats-mcp sessions release dead`" in text(refused)
        assert "released 1" in cli("sessions", "release", "dead").stdout
        assert not (await call(client, "search", query="a")).is_error
        assert (logged()[0].state, logged()[0].cost, costs()["held_usd"]) == ("released", None, 0)
        late = await call(client, "budget", report(reservation) | {"bats/session": "dead"})
    assert late.meta["bats/budget"]["daily"]["usd"]["used"] == costs()["usd"]["total"] == 0.002
