"""Telling the model, and the last turn."""

import json
import re
import time
from itertools import groupby

import anthropic
import pytest

from tests.fakes.dialects import Said
from tests.fakes.loopback import Response
from tests.fakes.provider import ANSWER, call, never_stops
from tests.fakes.sdk_agents import AGENTS, Messages, Responses
from tests.server.gateway.support import TOOL, assert_the_bill_is_what_was_served, gateway, post
from tests.support import cli, costs, logged

LONG = {"task": "word " * 2000, "result": "line " * 1500}
GUIDELINE, LAST_TURN = "This task runs on a budget", "this is your last turn"
every_format = pytest.mark.parametrize("wire", AGENTS)
both_ways = pytest.mark.parametrize("stream", [True, False])


def levels(seen):
    return re.findall(r"Level: (\w+)", seen.text)


@every_format
@pytest.mark.parametrize("budget", ["usd=0.60", "tokens=200k"])
def test_an_agent_that_never_stops_is_told_capped_and_answers(wire, budget, provider):
    with gateway(budget) as url:
        assert AGENTS[wire](url, **LONG).run() == ANSWER
    first, second, *_, last_with_tools, last = provider.seen
    assert "<budget>" not in first.text and GUIDELINE in second.text and "turns left" in second.text
    told = [level for level, _ in groupby(levels(last))]
    assert told == [level for level in ("HIGH", "MEDIUM", "LOW", "CRITICAL") if level in told]
    assert told[0] == "HIGH" and levels(last_with_tools)[-1] == "CRITICAL"
    assert last.text.count(GUIDELINE) == 1 and LAST_TURN in last.text
    assert last.asked.head == first.asked.head and provider.broken_prefixes == 0
    assert_the_bill_is_what_was_served(provider)
    spent = provider.served["nanos"] / 0.6e9 if "usd" in budget else sum(costs()["tokens"].values()) / 200e3
    assert 0.75 < spent <= 1


def test_the_turns_that_the_model_is_promised_are_about_those_that_it_gets(provider):
    with gateway("usd=1") as url:
        Messages(url, **LONG).run()
    promised = int(re.search(r"About (\d+) turns", provider.seen[1].text)[1])
    assert abs(promised - (len(provider.seen) - 2)) <= 3


@every_format
def test_notes_are_replayed_in_place_after_a_resume(wire, provider):
    with gateway(session="monday") as url:
        earlier = AGENTS[wire](url)
        for _ in range(3):
            earlier.step()
    with gateway("calls=2", session="tuesday", no_text=True) as url:
        resumed = AGENTS[wire](url)
        resumed.history = earlier.history
        assert resumed.run() == ANSWER
    assert provider.broken_prefixes == 0 and provider.seen[-1].text.count(GUIDELINE) == 1
    assert "Call Budget Remaining: 2" in provider.seen[3].text


def test_calls_that_are_numbered_alike_in_every_conversation_do_not_share_notes(provider):
    provider.policy = lambda seen: Said("On.", [("call_0", "work", {})]) if seen.can_call else Said(ANSWER)
    for session, budget in (("first", "calls=1"), ("second", "calls=3")):
        with gateway(budget, session=session) as url:
            AGENTS["chat"](url).run()
    assert [LAST_TURN in seen.text for seen in provider.seen] == [False, True, False, False, False, True]


def test_a_request_that_is_sent_again_is_the_same_request(provider):
    with gateway() as url:
        agent = Messages(url)
        agent.step()
        provider.queue = [Response({"error": {"message": "Overloaded"}}, 529, {"retry-after-ms": "1"})]
        agent.step()
    assert (
        provider.requests[-1].body == provider.requests[-2].body and b"<budget>" in provider.requests[-1].body
    )


@every_format
@both_ways
def test_a_reply_that_asks_for_too_many_calls_keeps_its_leading_ones(wire, stream, provider):
    asked = []

    def three_at_once(seen):
        asked.extend(calls := [call(f"tool{len(asked) + n}") for n in range(3)] * seen.can_call)
        return Said("On." if calls else ANSWER, calls)

    provider.policy = three_at_once
    with gateway("calls=5") as url:
        agent = AGENTS[wire](url, stream=stream)
        agent.step()
        agent.step()
        assert agent.calls == [name if wire == "gemini" else id for id, name, _ in asked[3:5]]
        assert agent.step() == ANSWER
    assert (costs()["calls"]["calls"], costs()["refused"], provider.broken_prefixes) == (5, 1, 0)


@every_format
@both_ways
def test_calls_from_a_model_that_ignores_the_switch_never_reach_the_agent(wire, stream, provider):
    provider.policy = lambda seen: Said("More.", [call()])
    with gateway("calls=1") as url:
        assert AGENTS[wire](url, stream=stream).run() == "More."
    assert [seen.asked.tools_are_off for seen in provider.seen] == [False, True]


def test_when_the_time_is_spent_there_is_one_turn_to_answer(provider):
    with gateway("time=1s") as url:
        agent = Messages(url)
        agent.step()
        time.sleep(1)
        unanswered = list(agent.history)
        assert agent.step() == ANSWER and provider.seen[-1].asked.tools_are_off
        agent.history = unanswered
        with pytest.raises(anthropic.APIStatusError, match="sessions add job time=10m"):
            agent.step()
        assert post(url).status_code == 402
    assert len(provider.seen) == 2


def test_a_top_up_gives_the_tools_back_and_says_so(provider):
    with gateway("calls=1") as url:
        agent = Messages(url)
        agent.run()
        assert cli("sessions", "add", "job", "calls=9").returncode == 0
        agent.history.append(agent.words("Go on."))
        agent.step()
    assert agent.calls and "Call Budget Remaining: 9" in provider.seen[-1].parts[-1]
    assert provider.broken_prefixes == 0


@pytest.mark.parametrize(
    "headers",
    [
        {"x-claude-code-request-class": "compaction"},
        {"x-claude-code-request-class": "auxiliary"},
        {"x-codex-turn-metadata": json.dumps({"request_kind": "compaction"})},
    ],
)
def test_side_requests_get_earlier_notes_and_are_neither_told_nor_landed(headers, provider):
    with gateway("calls=2", notes="changes") as url:
        agent = Messages(url)
        agent.step()
        agent.step()
        told = provider.seen[-1].text.count("</budget>")
        provider.policy = lambda seen: Said("A summary.")
        post(
            url,
            headers=headers,
            messages=agent.history,
            tools=[{"name": "work", "input_schema": {"type": "object", "properties": {}}}],
        )
    side = provider.seen[-1]
    assert (
        side.text.count("</budget>") == told
        and not side.asked.tools_are_off
        and provider.broken_prefixes == 0
    )


def test_a_one_off_extraction_keeps_its_forced_tool(provider):
    choice = {"type": "tool", "name": "work"}
    with gateway("usd=0.03") as url:
        assert post(url, tools=[TOOL], tool_choice=choice).status_code == 200
    assert provider.requests[-1].json["tool_choice"] == choice


@pytest.mark.parametrize("marked", [True, False])
def test_a_subagent_leaves_its_parent_room_to_answer(marked, provider):
    def headers(kind):
        return {"x-claude-code-request-class": kind} if marked else {}

    with gateway("usd=1") as url:
        parent = Messages(url, task="word " * 30_000, headers=headers("main"), system="Lead.")
        parent.step()
        assert Messages(url, **LONG, headers=headers("subagent"), system="Help.").run() == ANSWER
        assert parent.run() == ANSWER
    assert provider.served["nanos"] <= 10**9


def test_a_model_that_always_writes_to_its_cap_still_gets_to_answer(provider):
    def long_winded(seen):
        said = never_stops(seen)
        return Said(said.text + " word" * int(0.8 * seen.asked.cap) * seen.can_call, said.calls, output=10**6)

    provider.policy = long_winded
    with gateway("usd=0.50") as url:
        assert Messages(url, stream=False).run() == ANSWER
    assert provider.served["nanos"] <= 0.5e9


def test_a_conversation_that_the_provider_stores_is_told_only_once(provider):
    provider.counts = False
    with gateway("usd=1") as url:
        agent = Responses(url)
        for _ in range(3):
            agent.step()
            agent.history, agent.options = agent.history[-1:], {"previous_response_id": agent.reply_id}
    assert ["<budget>" in seen.text for seen in provider.seen] == [False, True, False]
    assert not any("allowances" in entry.detail for entry in logged())
