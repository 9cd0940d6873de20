"""A session's bill is divided among its causes, from records that hold no contents."""

import json
from collections import Counter

import pytest

from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, CACHED_NANOS, INPUT_NANOS, OUTPUT_NANOS, call
from tests.fakes.sdk_agents import AGENTS, Messages
from tests.server.gateway.support import TOOL, adjustable_clock, gateway, post
from tests.support import cli, costs, logged

LOCK_FILE = {"file_path": "web/package-lock.json"}


def parts_of_the_session():
    parts = json.loads(cli("sessions", "show", "job", "--json").stdout)["breakdown"]
    assert sum(round(part["usd"] * 10**9) for part in parts) == round(costs()["usd"]["total"] * 10**9)
    return parts


def read_a_large_file(agent, provider, turns=12):
    """The second turn asks for it, so the third is the first to carry it."""
    provider.policy = lambda seen: Said("", [call("work", LOCK_FILE if len(provider.seen) == 1 else {})])
    for turn in range(1, turns + 1):
        agent.result = "secret " * 12_000 if turn == 2 else "Done."
        agent.step()


@pytest.mark.parametrize("wire", AGENTS)
def test_a_large_result_costs_its_writing_and_each_later_reading(wire, provider):
    with gateway() as url:
        read_a_large_file(AGENTS[wire](url, task="word " * 4000), provider)
    parts = parts_of_the_session()
    tokens = len("secret " * 12_000) / 4
    assert parts[0] == {
        "kind": "tool_result",
        "name": "work web/package-lock.json",
        "turn": 3,
        "usd": pytest.approx(tokens * (INPUT_NANOS + 9 * CACHED_NANOS) / 10**9, rel=0.03),
    }
    by_kind = Counter()
    for part in parts:
        by_kind[part["kind"]] += part["usd"]
    assert by_kind["output"] == pytest.approx(provider.served["output"] * OUTPUT_NANOS / 10**9)
    assert by_kind["prompt"] == pytest.approx(5000 * (INPUT_NANOS + 11 * CACHED_NANOS) / 10**9, rel=0.05)
    assert "cache_miss" not in by_kind
    shown = cli("sessions", "show", "job").stdout
    assert "work web/package-lock.json at turn 3 cost $0.14 over the 10 turns that carried it" in shown


def test_a_break_a_subagent_and_a_title_are_told_apart(provider):
    with adjustable_clock() as skip, gateway() as url:
        agent = Messages(url, task="word " * 8000)
        agent.step(), agent.step()
        post(url, headers={"x-claude-code-request-class": "subagent"}, tools=[TOOL])
        post(url, headers={"x-claude-code-request-class": "auxiliary"})
        skip(600)
        agent.step()
    parts = {part["kind"]: part for part in reversed(parts_of_the_session())}
    carried = provider.seen[1].cached + provider.seen[1].written
    assert (parts["cache_miss"]["turn"], parts["subagent"]["turn"]) == (3, 2)
    assert parts["cache_miss"]["usd"] == pytest.approx(
        carried * (INPUT_NANOS - CACHED_NANOS) / 10**9, rel=0.01
    )
    assert [parts[kind]["usd"] for kind in ("subagent", "other")] == [
        pytest.approx(seen.nanos / 10**9) for seen in provider.seen[2:4]
    ]


def test_a_result_stops_costing_once_the_history_is_compacted(provider):
    with gateway() as url:
        read_a_large_file(agent := Messages(url), provider, turns=4)
        before = parts_of_the_session()[0]
        del agent.history[1:]
        agent.step(), agent.step()
    assert parts_of_the_session()[0] == pytest.approx(before, abs=1e-7)


@pytest.mark.parametrize(
    "arguments, kept",
    [
        ({"command": "TOKEN='a secret' cd_x=1 /usr/bin/curl -H secret"}, "curl"),
        ({"command": "cd secret && pytest -q"}, "pytest"),
        ({"command": "TOKEN=$(echo secret) make"}, ""),
        ({"command": ["bash", "-lc", "rg secret"]}, "rg"),
        ({"command": "'unclosed secret"}, ""),
        ({"path": "/v1/users?key=secret"}, ""),
        ({"path": "notes/港.md", "content": "secret"}, "notes/港.md"),
        ({"query": "secret"}, ""),
    ],
)
def test_only_a_path_or_a_first_word_is_kept(arguments, kept, provider, home):
    provider.policy = lambda seen: Said("secret", [call("work", arguments)])
    with gateway() as url:
        agent = Messages(url, task="secret", result="secret")
        agent.step(), agent.step()
    assert logged()[-1].item == kept
    assert not any(b"secret" in path.read_bytes() for path in home.glob("ledger.db*"))


@pytest.mark.parametrize("no_text", [True, False])
def test_paths_go_with_no_text_or_pruning_and_sizes_stay(no_text, provider, home):
    with gateway(no_text=no_text) as url:
        read_a_large_file(Messages(url), provider, turns=3)
    if not no_text:
        cli("sessions", "prune", "--older-than", "0s")
    assert [parts_of_the_session()[0][field] for field in ("name", "turn")] == ["work", 3]
    assert not any(b"package-lock" in path.read_bytes() for path in home.glob("ledger.db*"))


def test_a_turn_with_sixty_results_adds_under_a_kilobyte(provider):
    calls = [call("work", {"path": f"{'港' * 200}/{number}"}) for number in range(60)]
    provider.policy = lambda seen: Said(ANSWER) if provider.seen else Said("", calls)
    with gateway() as url:
        Messages(url).run()
    last = logged()[-1]
    assert len(json.dumps(last.detail["turn"])) + len(last.item.encode()) < 1000
    assert "other tools" in [part["name"] for part in parts_of_the_session()]
