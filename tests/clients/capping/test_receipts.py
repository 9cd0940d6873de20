"""What a person can see and do around a run."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from bats_clients.processes.launch import COMMAND
from tests.clients.capping.test_run import RUN, python
from tests.fakes import sdk_agents
from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, never_stops
from tests.support import cli, costs

AGENT = ("--", sys.executable, sdk_agents.__file__, "messages")


def as_json(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


def waiting_run(*flags):
    command = [*COMMAND, "run", *flags, "--", *python("print(flush=True); input()")]
    run = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    run.stdout.readline()
    return run


@pytest.mark.parametrize(
    "outcome, budget", [("finished", "usd=2"), ("landed", "usd=0.2"), ("refused", "usd=0")]
)
def test_the_receipt_file_tells_finished_work_from_unfinished(outcome, budget, provider, tmp_path):
    provider.policy = lambda seen: (
        Said(ANSWER) if outcome == "finished" and provider.seen else never_stops(seen)
    )
    cli(*RUN, "--session", "job", "--budget", budget, "--receipt", tmp_path / "new/r.json", *AGENT)
    receipt = json.loads((tmp_path / "new/r.json").read_text())
    assert receipt == costs() | {"session": "job", "turns": len(provider.seen), "outcome": outcome}


def test_a_receipt_file_that_cannot_be_written_starts_nothing(provider, tmp_path):
    done = cli(*RUN, "--receipt", tmp_path, *AGENT)
    assert (done.returncode, "cannot be written" in done.stderr, provider.seen) == (2, True, [])


def test_the_receipts_last_commands_go_on_under_the_same_limits(provider):
    said = cli(*RUN, "--budget", "usd=0.2", "--daily", "usd=0.3", *AGENT).stderr
    assert "Stopped early: " in said and "  dearest   " in said
    additions, resume = (line.split("`")[1] for line in said.splitlines()[-2:])
    for addition in additions.split(" && "):
        assert cli(*shlex.split(addition)[1:]).returncode == 0
    turns = len(provider.seen)
    assert cli(*shlex.split(resume)[1:-1], "messages").stdout == f"{ANSWER}\n"
    [session] = as_json("sessions", "list")
    added = float(re.search(r"usd=([\d.]+)", additions)[1])
    assert session["limits"]["usd"]["limit"] == 0.2 + added and len(provider.seen) > turns + 5


@pytest.mark.parametrize(
    "words", [("claude", "--version"), ("claude", "mcp", "list"), ("codex", "login"), ("other", "--help")]
)
def test_an_alias_is_harmless(words, tmp_path):
    (program := tmp_path / words[0]).write_text('#!/bin/sh\necho "$@"; exit 3\n')
    program.chmod(0o755)
    done = cli("run", "--", program, *words[1:])
    assert (done.returncode, done.stdout.split(), done.stderr) == (3, [*words[1:]], "")
    assert as_json("sessions", "list") == []


def test_a_program_that_calls_a_model_although_asked_for_help_is_capped(provider):
    done = cli(*RUN, "--budget", "usd=0.2", *AGENT, "--help")
    assert "receipt" in done.stderr and 0 < costs()["usd"]["total"] <= 0.2


def test_a_top_up_needs_no_name_while_just_one_run_is_live(cold):
    def limits():
        return {
            each["session"]: (each["live"], each["limits"]["usd"]["limit"])
            for each in as_json("status")["sessions"]
        }

    with waiting_run("--session", "first") as first:
        with waiting_run("--session", "second") as second:
            assert "2 runs are live" in cli("sessions", "add", "usd=1").stderr
            second.kill()
            second.wait()
            assert cli("sessions", "add", "usd=1").returncode == 0
        assert list(limits().items()) == [("first", (True, 3)), ("second", (False, 2))]
        shown = cli("status").stdout
        assert "first (live" in shown and "1 finished run, the latest second" in shown
        first.communicate(b"\n")
    refused = cli("sessions", "add", "usd=1")
    assert refused.returncode == 2 and "no run is live" in refused.stderr and limits()["first"] == (False, 3)


def test_status_shows_the_daily_cap_that_the_next_run_gets(provider, person):
    cli(*RUN, "--daily", "off", "--budget", "usd=0.2", *AGENT)
    cli("sessions", "add", "--today", "usd=2")
    status = as_json("status")
    assert status["daily"]["usd"]["limit"] == 7 and "the latest session has off" in status["notes"][0]
    assert "daily cap (usd=7.00) is the tighter" in cli("run", "--budget", "usd=9", "true").stderr
    assert "time limits a session" in cli("sessions", "add", "--today", "time=1h").stderr


def test_costs_go_to_the_repository_or_folder_that_each_run_began_in(provider, tmp_path):
    for folder in ("shop/.git/worktrees/fix", "shop/web", "fix", "loose"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "fix/.git").write_text(f"gitdir: {tmp_path}/shop/.git/worktrees/fix\n")
    (tmp_path / "shop/.git/worktrees/fix/commondir").write_text("../..\n")
    provider.policy = lambda seen: Said(ANSWER)
    for folder in ("shop/web", "loose", "fix"):
        cli(*RUN, "--session", "shared", *AGENT, cwd=tmp_path / folder)
    rows = {row["project"]: row["tokens"]["output"] for row in as_json("costs", "--by", "project")["rows"]}
    assert rows == {str(tmp_path / "shop"): 800, str(tmp_path / "loose"): 400}
