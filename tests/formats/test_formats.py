"""What each released format stored. A sample is never changed: a new version gets a new folder."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from bats_clients.evaluation.results import Results
from bats_clients.evaluation.summary import summarise
from bats_clients.hosts.claude_plugin import PluginConfig
from bats_server.ledger import keys
from bats_server.ledger.schema import MIGRATIONS
from bats_server.settings import load_settings
from tests.fakes.models import answer, search
from tests.support import cli, connect, costs, run_agent, the_ledger

SAMPLES = Path(__file__).parent
OPENINGS = {"plan": "Plan the research", "verify": "Check a proposed answer"}


def restore_ledger(version, path):
    ledger = sqlite3.connect(path)
    ledger.executescript((SAMPLES / str(version) / "ledger.sql").read_text(encoding="utf-8"))
    return closing(ledger)


def restore(version, home):
    shutil.copytree(SAMPLES / str(version), home, dirs_exist_ok=True)
    with restore_ledger(version, home / "ledger.db"):
        return home


@pytest.fixture
def version_1(home):
    return restore(1, home)


def test_a_ledger_and_a_config_of_version_1_open_whole(version_1):
    assert (costs()["calls"]["search"], costs()["usd"]["tools"]) == (2, 0.02)
    shown = json.loads(cli("sessions", "show", "job", "--json").stdout)
    assert shown["limits"]["search"] == {"limit": 4, "used": 1, "remaining": 3}
    with the_ledger() as ledger:
        assert [(key.name, key.daily) for key in keys.all_keys(ledger)] == [("crawler", "usd=1")]


def test_a_saved_run_of_version_1_resumes(version_1, model, serper):
    model.script["agent"] = [answer("Kiel")]
    result = json.loads(cli("ask", "--resume", "job", "--json").stdout)
    assert (result["answer"], result["verified"], serper.requests) == ("Kiel", True, [])
    assert "About tides." in model.prompts["agent"][0].text and not model.prompts["plan"]


def test_a_saved_run_of_version_2_resumes_with_its_signed_calls(home, model, serper):
    restore(2, home)
    model.script["agent"] = [answer("Kiel")]
    result = json.loads(cli("ask", "--resume", "job", "--json").stdout)
    assert (result["answer"], result["verified"], serper.requests) == ("Kiel", True, [])
    assert b"thoughtSignature" in model.requests[0].body and "About tides." in model.prompts["agent"][0].text


def test_a_saved_run_of_version_3_resumes_with_its_quotations(home, model):
    restore(4, home)
    model.script["agent"] = [answer("Kiel")]
    result = json.loads(cli("ask", "--resume", "job", "--json").stdout)
    assert (result["explanation"], result["citations"][0]["quote"]) == ("The tables name it.", "About tides")
    assert not model.prompts["verify"]


async def test_copies_of_the_prompts_of_version_1_still_work(model):
    """The sample has each prompt's name and variables."""
    variables = json.loads((SAMPLES / "prompt_variables_of_version_1.json").read_text())
    folder = load_settings({}).home / "prompts"
    folder.mkdir()
    for name, used in variables.items():
        (folder / f"{name}.md").write_text(
            " ".join([OPENINGS.get(name, "Old."), *(f"${each}" for each in used)])
        )
    model.script["agent"] = ["Hmm.", search("a"), answer("Kiel")]
    assert (await run_agent(budget="search=1", prompts=folder)).verified
    async with connect(prompts=folder) as client:
        assert "Old." in (await client.get_prompt("research", {"question": "Port?"})).messages[0].content.text


def test_an_eval_of_version_1_opens_whole(version_1):
    results = Results.open(version_1 / "eval")
    [row] = summarise(results, results.manifest.configurations)["configurations"]
    assert (row["name"], row["accuracy"], row["calls"]["search"]) == ("react at 2", 1, 1)


def test_a_ledger_of_version_1_opens_whole_on_postgresql(version_1, postgres, monkeypatch):
    """The sample's rows, in the tables that the first migration alone makes."""
    in_sqlite, url = costs(), postgres.new_database()
    with psycopg.connect(url) as target, restore_ledger(1, ":memory:") as source:
        target.execute(
            "CREATE SCHEMA bats; SET search_path = bats; CREATE TABLE format AS SELECT 1 AS version"
        )
        for statement in MIGRATIONS["m001_initial"]:
            target.execute(statement.format(id="BIGINT PRIMARY KEY"))
        for table in ("sessions", "top_ups", "counters", "entries", "records", "keys", "paid_pages"):
            for row in source.execute(f"SELECT * FROM {table}"):
                target.execute(f"INSERT INTO {table} VALUES ({', '.join(['%s'] * len(row))})", row)
    monkeypatch.setenv("BATS_DB", url)
    assert costs() == in_sqlite and in_sqlite["calls"]["search"] == 2


def test_a_ledger_of_version_1_that_cannot_be_written_is_read_as_it_is(version_1):
    path = version_1 / "ledger.db"
    stored = bytearray(path.read_bytes())
    stored[18] = 3  # SQLite takes such a file for read-only, even as root.
    path.write_bytes(stored)
    shown = json.loads(cli("sessions", "show", "job", "--json").stdout)
    assert (shown["limits"]["search"]["used"], costs()["calls"]["search"]) == (1, 2)
    assert path.read_bytes() == stored


def test_a_ledger_of_version_2_opens_whole(home):
    restore(2, home)
    assert (costs()["calls"]["calls"], costs()["unpriced"]) == (2, 0)
    with restore_ledger(2, ":memory:") as sample, the_ledger() as ledger:
        stored = dict(sample.execute("SELECT anchor, text FROM notes"))
        notes = ledger.notes_at(load_settings({}).local_account, list(stored))
    assert {each.anchor: each.note.text for each in notes} == stored != {}
    assert all(each.note.is_text_block for each in notes)


def test_a_ledger_of_version_3_opens_whole_and_its_provisional_costs_are_priced_again(home):
    restore(3, home)
    before = costs()
    assert before["held_usd"] > 0 and list(before["provisional_usd"]) == ["anthropic:claude-opus-5-6"]
    cli("costs", "--model-prices", "claude-opus-5-6=4/0.20/20")
    halved = before["provisional_usd"]["anthropic:claude-opus-5-6"] / 2
    assert costs()["usd"]["total"] == pytest.approx(before["usd"]["total"] - halved)
    with restore_ledger(3, ":memory:") as sample, the_ledger() as ledger:
        stored = dict(sample.execute("SELECT anchor, text FROM notes"))
        notes = ledger.notes_at(load_settings({}).local_account, list(stored))
    assert {each.anchor: each.note.text for each in notes} == stored != {}


def test_an_older_session_has_a_breakdown_and_no_project(home):
    restore(3, home)
    [row] = costs("project")["rows"]
    sessions = json.loads(cli("sessions", "list", "--json").stdout)
    shown = [json.loads(cli("sessions", "show", each["session"], "--json").stdout) for each in sessions]
    parts = [part for each in shown for part in each["breakdown"]]
    assert (row["project"], sum(part["usd"] for part in parts)) == ("", pytest.approx(row["usd"]["total"]))


def test_a_ledger_of_version_4_and_a_plugin_config_of_version_1_open_whole(home):
    restore(4, home)
    shown = json.loads(cli("sessions", "show", "job", "--json").stdout)
    assert (shown["project"], shown["conversation"]) == ("/srv/shop", "talk")
    assert [shown["breakdown"][0][field] for field in ("name", "turn")] == ["work web/package-lock.json", 3]
    assert PluginConfig.read(home / "plugin-config.json").settings().budget == {"usd": 5 * 10**9}
