"""Every conversation ends with an answer, and hears of the end in time."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from bats_server.ledger.admin import find_session
from bats_server.ledger.holdbacks import Holdback, Holder
from bats_server.ledger.ledger import Ledger
from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, OUTPUT_NANOS, call, never_stops
from tests.fakes.sdk_agents import AGENTS, Messages
from tests.server.gateway.support import TOOL, adjustable_clock, gateway, post
from tests.support import cli, costs, logged, the_ledger

LONG = {"task": "word " * 2000, "result": "line " * 1500}
WARNING = "This is the last warning: your tools"
MAIN, SUBAGENT, AUXILIARY = (
    {"x-claude-code-request-class": kind} for kind in ("main", "subagent", "auxiliary")
)


def heeds_the_warning(seen):
    return Said(ANSWER) if WARNING in seen.text else never_stops(seen)


@pytest.mark.parametrize("wire", AGENTS)
@pytest.mark.parametrize("budget", ["usd=0.50", "tokens=150k", "calls=4"])
def test_an_agent_that_heeds_the_last_warning_finishes_on_a_cache_hit(wire, budget, provider):
    provider.policy = heeds_the_warning
    with gateway(budget) as url:
        assert AGENTS[wire](url, **LONG, stream=False).run() == ANSWER
    assert provider.seen[-1].can_call and provider.seen[-1].cached and len(provider.seen) > 2


def test_the_warning_comes_even_after_a_reply_that_took_all_it_could(provider):
    def long_winded(seen):
        said = heeds_the_warning(seen)
        return Said(said.text + " word" * int(0.8 * seen.asked.cap) * bool(said.calls), said.calls, 10**6)

    provider.policy = long_winded
    with gateway("usd=1") as url:
        assert Messages(url, stream=False).run() == ANSWER
    assert provider.seen[-1].can_call and provider.served["nanos"] <= 10**9


def test_the_warning_allows_for_what_a_hosted_tool_reserves(provider):
    provider.policy = heeds_the_warning
    with gateway("usd=1") as url:
        tools = [TOOL, {"type": "web_fetch_20250910", "name": "web_fetch"}]
        assert Messages(url, **LONG, stream=False, tools=tools).run() == ANSWER
    assert provider.seen[-1].can_call


def test_turns_left_follow_the_rate_of_calls_and_a_dropped_call_is_told(provider):
    provider.policy = lambda seen: Said("On.", [call() for _ in range(4)]) if seen.can_call else Said(ANSWER)
    with gateway("calls=22") as url:
        Messages(url, stream=False).run()
    assert "About 5 turns left" in provider.seen[1].text and WARNING in provider.seen[-2].text
    assert "stopped 2 of your last reply's tool calls" in provider.seen[-1].text


def test_a_short_cap_is_told_and_a_reply_that_it_cut_is_marked(provider):
    provider.policy = lambda seen: Said("Long.", output=10**6)
    with gateway("usd=0.20") as url:
        post(url, tools=[TOOL])
    [seen], [entry] = provider.seen, logged()
    told = int(re.search(r"Keep each reply under (\d+) tokens", seen.text)[1])
    assert told <= seen.asked.cap == entry.detail["cut_at"] < 2 * told


def test_two_runs_under_one_daily_cap_both_answer(provider):
    with (
        gateway("usd=5", session="one", daily="usd=1.2") as first,
        gateway("usd=5", session="two", daily="usd=1.2") as second,
        ThreadPoolExecutor(2) as pool,
    ):
        agents = [Messages(url, **LONG, stream=False, system=url) for url in (first, second)]
        assert list(pool.map(Messages.run, agents)) == [ANSWER] * 2
    assert 0.8e9 < provider.served["nanos"] <= 1.2e9 and costs()["refused"] == 0


def test_a_run_that_has_ended_holds_nothing_back(provider):
    with gateway(session="one", daily="usd=1") as url:
        Messages(url, task="word " * 60_000).step()
    with gateway(session="two", daily="usd=1") as url:
        post(url)
    assert provider.seen[-1].asked.cap * OUTPUT_NANOS > 0.5e9


def test_parallel_subagents_all_answer_and_so_does_their_parent(provider):
    with gateway("usd=1.5") as url, ThreadPoolExecutor(5) as pool:
        parent = Messages(url, task="word " * 20_000, headers=MAIN, stream=False)
        parent.step()
        helpers = [
            Messages(url, **LONG, stream=False, headers=SUBAGENT | {"x-claude-code-agent-id": str(n)})
            for n in range(5)
        ]
        assert [*pool.map(Messages.run, helpers), parent.run()] == [ANSWER] * 6
    assert provider.served["nanos"] <= 1.5e9


def test_conversations_that_stop_at_a_tool_call_do_not_pile_up_holdbacks(provider):
    with gateway("usd=1") as url:
        for number in range(40):
            post(url, tools=[TOOL], messages=[{"role": "user", "content": f"Label item {number}."}])
    assert [seen.can_call for seen in provider.seen] == [True] * 40


@pytest.mark.parametrize("turns_before_the_end", [1, 2, 4])
def test_a_break_that_outlasts_the_cache_does_not_cost_the_answer(turns_before_the_end, provider):
    with gateway("usd=1", session="unbroken") as url:
        Messages(url, **LONG, stream=False, system="First.").run()
    turns, before = len(provider.seen), provider.served["nanos"]
    with adjustable_clock() as skip, gateway("usd=1") as url:
        agent = Messages(url, **LONG, stream=False, system="Other.")
        for _ in range(turns - 1 - turns_before_the_end):
            agent.step()
        skip(900)
        assert agent.run() == ANSWER
    assert provider.served["nanos"] - before <= 10**9


@pytest.mark.parametrize("wire", AGENTS)
def test_the_suggested_top_up_buys_five_turns_in_a_resumed_run(wire, provider):
    with gateway("usd=1") as url:
        earlier = AGENTS[wire](url, **LONG, stream=False)
        earlier.run()
    landed = len(provider.seen)
    assert cli("sessions", "add", "job", logged()[-1].detail["top_up"]).returncode == 0
    provider.policy = lambda seen: Said(ANSWER) if WARNING in "".join(seen.parts[-2:]) else never_stops(seen)
    with gateway("usd=1") as url:
        resumed = AGENTS[wire](url, **LONG, stream=False)
        resumed.history = [*earlier.history, resumed.words("Go on.")]
        resumed.run()
    note = "".join(provider.seen[landed].parts[-2:])
    assert "your tools work again" in note and int(re.search(r"About (\d+) turns", note)[1]) >= 5
    assert len(provider.seen) - landed > 5 and provider.broken_prefixes == 0


def test_a_landing_writes_no_cache_thinks_little_and_has_room_for_the_longest_reply(provider):
    outputs = iter([400, 4000])
    provider.policy = lambda seen: Said("On.", [call()] * seen.can_call, next(outputs, 400))
    system = [{"type": "text", "text": "word " * 4000, "cache_control": {"type": "ephemeral"}}]
    with gateway("usd=1") as url:
        options = {"system": system, "output_config": {"effort": "high"}}
        Messages(url, task="word " * 30_000, result="line " * 8000, stream=False, **options).run()
    last = provider.seen[-1]
    assert last.asked.tools_are_off and last.cached > 5000 and not last.written and last.asked.cap >= 4000
    efforts = [each.json["output_config"]["effort"] for each in provider.requests if "count" not in each.path]
    assert efforts[-2:] == ["high", "low"]


def test_a_cheap_side_request_does_not_shorten_the_main_reply(provider):
    with gateway(session="alone") as url:
        post(url, headers=MAIN, tools=[TOOL])
    may_end = threading.Event()
    provider.policy = lambda seen: never_stops(seen) if seen.can_call or may_end.wait(30) else None
    with gateway(session="beside") as url, ThreadPoolExecutor(1) as pool:
        pool.submit(post, url, headers=AUXILIARY, model="claude-haiku-4-5", max_tokens=32_000)
        provider.wait_for(2)
        post(url, headers=MAIN, tools=[TOOL])
        may_end.set()
    alone, beside = (seen.asked.cap for seen in provider.seen if seen.can_call)
    assert beside == alone > 30_000


def test_overlapping_runs_with_the_same_prompt_keep_their_own_notes(provider):
    provider.policy = lambda seen: Said("On.", [("call_0", "work", {})]) if seen.can_call else Said(ANSWER)
    with gateway("calls=50", session="rich") as rich_url, gateway("calls=2", session="poor") as poor_url:
        rich = AGENTS["chat"](rich_url)
        for _ in range(4):
            rich.step()
        before = provider.seen[-1]
        AGENTS["chat"](poor_url).run()
        rich.step()
    after = provider.seen[-1]
    assert after.parts[: len(before.parts)] == before.parts and "last turn" not in after.text


def test_a_request_that_waits_through_a_sleep_is_neither_refused_nor_landed(provider):
    may_end = threading.Event()
    provider.policy = lambda seen: may_end.wait(30) and never_stops(seen)
    with adjustable_clock() as skip, gateway("usd=0.50") as url, ThreadPoolExecutor(2) as pool:
        first = pool.submit(post, url)
        provider.wait_for(1)
        second = pool.submit(post, url, tools=[TOOL])
        for _ in range(3):
            time.sleep(0.3)
            skip(600)
        may_end.set()
        assert [first.result().status_code, second.result().status_code] == [200, 200]
    assert provider.seen[-1].can_call


def test_a_note_that_was_never_sent_is_never_replayed(provider, monkeypatch):
    """The third turn is first planned beside a large holdback, loses its reservation, and needs no note."""
    with gateway("usd=20") as url, the_ledger() as ledger:
        agent = Messages(url)
        agent.step(), agent.step()
        session, reserve = find_session(ledger, "job"), Ledger.reserve
        large = Holdback({"usd": 19_900_000_000}, Holder.OTHER, ledger.clock() + 60_000)
        ledger.save_conversation(session, {}, {"other": large})

        def losing_once(self, account, stored, batch, *others, **options):
            monkeypatch.setattr(Ledger, "reserve", reserve)
            self.save_conversation(session, {}, {"other": None})
            return reserve(self, account, stored, batch, {"usd": 20 * 10**9}, **options)

        monkeypatch.setattr(Ledger, "reserve", losing_once)
        agent.step(), agent.step()
    assert Ledger.reserve is reserve and provider.seen[-1].text.count("</budget>") == 1
