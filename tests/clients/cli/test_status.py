"""What a person sees of their budget, and of the commands."""

import json
import subprocess

import click
import pytest

from bats_clients.cli import cli as commands
from bats_clients.processes.launch import COMMAND
from bats_server.ledger.entries import Entry
from bats_server.ledger.sessions import Caller
from bats_server.settings.account import Account
from tests.support import call, cli, connect, the_ledger

pytestmark = pytest.mark.usefixtures("person")


def status(*flags):
    return json.loads(cli("status", "--json", *flags).stdout)


def test_a_new_user_sees_the_default_cap_and_no_ledger_is_made(home):
    assert status()["daily"] == {"usd": {"limit": 5, "used": 0, "remaining": 5}}
    assert "$0.00 of $5.00 used" in cli("status").stdout and list(home.iterdir()) == []


async def test_it_shows_the_caps_that_the_server_had_and_each_open_session():
    async with connect(budget="search=2", daily="usd=1", session="harbour") as client:
        await call(client, "plan", question="Which port?\x1b[2J")
        await call(client, "search", query=["a", "b"])
    with the_ledger() as ledger:
        session, _ = ledger.resolve(Caller(account := Account(daily={"usd": 10**9}), named_session="harpoon"))
        ledger.reserve(account, session, [Entry("agent", model="m", cost=None, held_usd=10**8)])
    shown, report = cli("status").stdout, status()
    assert (
        report["daily"]["usd"] == {"limit": 1, "used": 0.002, "held": 0.1, "remaining": 0.898}
        and report["spent_usd"]["daily"] == 0.002
        and report["held_usd"] == 0.1
    )
    assert report["sessions"][1]["limits"]["search"]["remaining"] == 0
    for said in (
        "harbour (mcp)  Which port?",
        "2 of 2 used",
        "sessions add harbour search=10",
        "$0.002 of $1.00 used, $0.10 held",
        "sessions release harpoon",
    ):
        assert said in shown and "\x1b" not in shown
    assert "the latest session has usd=1.00" in status("--daily", "usd=3")["notes"][0]
    assert "Which port?" in cli("sessions", "list").stdout
    assert "2 sessions begin with 'har'" in cli("sessions", "close", "har").stderr
    assert cli("sessions", "close", "harb").stdout == "harbour: closed\n" and len(status()["sessions"]) == 1


async def test_watching_prints_each_change():
    with subprocess.Popen([*COMMAND, "status", "--watch", "--json"], stdout=subprocess.PIPE) as watcher:
        try:
            assert json.loads(watcher.stdout.readline())["sessions"] == []
            async with connect() as client:
                await call(client, "search", query="a")
            assert any(json.loads(line)["daily"]["usd"]["used"] for line in watcher.stdout)
        finally:
            watcher.terminate()


def test_a_run_is_listed_by_its_command_without_its_prompt(tmp_path):
    (script := tmp_path / "agent.py").touch()
    cli("run", "--", COMMAND[0], script, "a secret plan")
    [session] = status()["sessions"]
    assert session["host"] == "bats-mcp run" and session["task"].endswith("agent.py")


def test_a_mistyped_command_gets_a_suggestion():
    assert "Did you mean 'status'?" in cli("stauts").stderr


@pytest.mark.parametrize("name", commands.list_commands(None))
def test_each_commands_help_opens_with_an_example(name):
    top = click.Context(commands, info_name="bats-mcp")
    context = click.Context(command := commands.get_command(top, name), top, name)
    inner = (click.Context(each, context, word) for word, each in getattr(command, "commands", {}).items())
    for each in (context, *inner):
        assert each.get_help().split("\n\n")[1].startswith(f"Example:\n  {each.command_path}")
    assert ("\nBudget:\n" in context.get_help()) >= (name == "ask")
