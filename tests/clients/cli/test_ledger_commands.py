import csv
import json

import pytest

from bats_clients.reports.terminal import csv_cell
from tests.support import call, cli, connect, costs, text, used


@pytest.fixture
async def spent():
    async with connect(budget="search=2", prices="search=0.10") as client:
        await call(client, "search", {"bats/session": "job"}, query=["a \x1b[2J", "b", "c"])
        await call(client, "search", {"bats/session": "=cmd()"}, query="d")


async def test_costs_as_json_has_the_contracted_shape(spent):
    report = json.loads(cli("costs", "--json", "--by", "session").stdout)
    assert report["calls"] == {"search": 3, "browse": 0} and report["unpriced"] == 0
    assert report["tokens"] == {"input": 0, "cached": 0, "output": 0}
    assert report["usd"] == {"tools": 0.3, "tokens": 0, "total": 0.3}
    assert {row["session"]: row["usd"]["total"] for row in report["rows"]} == {"job": 0.2, "=cmd()": 0.1}


async def test_every_grouping_adds_up_and_since_filters(spent):
    for by in ("account", "tool", "model", "day"):
        assert cli("costs", "--by", by, "--since", "1h").stdout.splitlines()[-1].endswith("$0.30")
    assert cli("costs", "--since", "2999-01-01").stdout.splitlines()[-1].endswith("$0.00")
    assert cli("costs", "--since", "lately").returncode == 2


async def test_csv_cannot_carry_a_formula(spent):
    rows = csv.DictReader(cli("costs", "--csv", "--by", "session").stdout.splitlines())
    assert {row["session"]: row["usd_total"] for row in rows} == {"'=cmd()": "0.10", "job": "0.20"}


async def test_sessions_are_listed_and_shown_as_plain_text(spent):
    assert "search 2/2" in cli("sessions", "list").stdout
    shown = cli("sessions", "show", "job").stdout
    assert "refused" in shown and "\x1b" not in shown
    assert cli("sessions", "show", "nobody").returncode == 2


async def test_a_person_can_add_to_a_session_or_close_it(spent):
    async with connect(budget="search=2", session="job") as client:
        assert "search 2/3" in cli("sessions", "add", "job", "search=1").stdout
        assert used(await call(client, "search", query=["x", "y"])) == 3
        assert cli("sessions", "add", "job", "serach=1").returncode == 2
        cli("sessions", "close", "job")
        assert used(await call(client, "search", query="z")) == 1


def test_looking_creates_no_ledger(home):
    run = cli("costs", "--json")
    assert json.loads(run.stdout)["usd"]["total"] == 0 and "no ledger" in run.stderr
    assert list(home.iterdir()) == []


async def test_pruning_drops_text_and_keeps_the_money(home):
    async with connect() as client:
        await call(client, "search", query="private words")
        await call(client, "plan", question="private words", checklist="- [ ] 1 private words")
    before = costs()
    assert "0 entries" in cli("sessions", "prune", "--older-than", "1d").stdout
    assert "2 entries, 4 records" in cli("sessions", "prune", "--older-than", "0s").stdout
    assert costs() == before and not any(b"private" in path.read_bytes() for path in home.glob("ledger*"))


async def test_no_text_keeps_queries_and_pages_out_of_the_ledger(home, site):
    site.routes["/private"] = b"private words " * 50
    async with connect(no_text=True, allow_private=True) as client:
        await call(client, "search", query="private words")
        await call(client, "browse", url=[f"{site.url}/private", "http://private@x/"])
        assert used(await call(client, "browse", url=f"{site.url}/private", offset=9), "browse") == 1
        verdict = await call(
            client, "verify", question="private?", answer="private", verdict={"decision": "PIVOT"}
        )
        assert "not all of it was kept" in text(verdict)
        assert not any(b"private" in path.read_bytes() for path in home.glob("ledger*"))


def test_csv_lets_no_terminal_escape_through():
    assert csv_cell("=a\x1b[2J") == "'=a\ufffd[2J"
