"""Reservations: output caps, queues, allowances and the providers' own searches."""

import base64
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from bats_server.ledger import in_flight
from bats_server.ledger.entries import Entry
from bats_server.ledger.sessions import Caller
from bats_server.settings.account import Account
from tests.fakes.dialects import Said
from tests.fakes.loopback import Response
from tests.fakes.provider import ANSWER, call
from tests.fakes.sdk_agents import AGENTS, MODELS
from tests.server.gateway.support import (
    PLAIN_REQUESTS,
    TOOL,
    USUAL_TIER,
    assert_the_bill_is_what_was_served,
    gateway,
    post,
)
from tests.support import costs, logged, the_ledger

every_format = pytest.mark.parametrize("wire", AGENTS)
LONG_TASK = [{"role": "user", "content": "word " * 10_000}]
CLAUDE_SEARCH = {"type": "web_search_20250305", "name": "web_search", "max_uses": 8}


def writes_to_its_cap(_):
    return Said("Hello.", output=10**6)


@every_format
def test_the_output_cap_is_lowered_to_what_is_left(wire, provider):
    provider.policy = writes_to_its_cap
    with gateway("usd=0.10") as url:
        statuses = [post(url, wire, **USUAL_TIER[wire]).status_code for _ in range(2)]
    assert statuses == [200, 402] and 0.098e9 < provider.served["nanos"] <= 0.1e9


def test_an_output_cap_that_the_money_amply_covers_is_left_alone(provider):
    with gateway("usd=20") as url:
        post(url)
    assert provider.seen[0].asked.cap == 128_000


def test_each_of_several_alternatives_is_reserved_for(provider):
    with gateway("usd=0.10") as url:
        post(url, "chat", n=4, **USUAL_TIER["chat"])
        post(url, "gemini", generation_config={"candidate_count": "2", "max_output_tokens": 60_000})
    chat, gemini = (request.json for request in provider.requests)
    assert 1200 < chat["max_completion_tokens"] <= 1250
    assert (
        2200 < gemini["generation_config"]["max_output_tokens"] <= 2300 and "generationConfig" not in gemini
    )


def test_a_thinking_budget_stays_under_a_lowered_cap(provider):
    with gateway("usd=0.10") as url:
        post(url, max_tokens=32_000, thinking={"type": "enabled", "budget_tokens": 31_999})
    sent = provider.requests[0].json
    assert 1024 <= sent["thinking"]["budget_tokens"] < sent["max_tokens"] < 5000


@pytest.mark.parametrize(
    "dearer",
    [
        {"speed": "fast"},
        {
            "system": [
                {
                    "type": "text",
                    "text": "word " * 10_000,
                    "cache_control": {"type": "ephemeral", "ttl": "1h"},
                }
            ]
        },
    ],
)
def test_dearer_terms_are_reserved_for(dearer, provider):
    def at_the_dearest(request):
        size, cap = len(request.body), request.json["max_tokens"]
        written = {"ephemeral_1h_input_tokens": size * ("system" in dearer)}
        return {
            "usage": {
                "input_tokens": 0,
                "cache_creation_input_tokens": size,
                "cache_creation": written,
                "output_tokens": cap,
                "speed": dearer.get("speed"),
            }
        }

    provider.queue = [at_the_dearest]
    with gateway("usd=0.80", model_prices="other=1/1") as url:
        post(url, stream=False, **dearer, **USUAL_TIER["messages"])
    assert 0.78 < costs()["usd"]["total"] <= 0.8


def test_a_cap_that_we_added_and_the_server_turns_down_is_put_another_way(provider):
    provider.queue = [
        Response(
            {"error": {"message": "max_tokens is too large: 50000. This model supports at most 8192."}}, 400
        ),
        Response({"detail": [{"type": "extra_forbidden", "loc": ["body", "stream_options"]}]}, 422),
        Response({"error": {"message": "Unsupported parameter: 'max_tokens'"}}, 400),
    ]
    with gateway(model_prices="own=1/1") as url:
        assert post(url, "chat", model="own").status_code == 200
    served = provider.requests[-1].json
    assert served["max_completion_tokens"] == 8192 and not {"max_tokens", "stream_options"} & set(served)


def test_an_error_about_the_agents_own_cap_is_the_agents(provider):
    provider.queue = [Response({"error": {"message": "max_tokens: 20000 > 8192"}}, 400)]
    with gateway() as url:
        assert post(url, max_tokens=20_000).status_code == 400
    assert len(provider.requests) == 1


@pytest.mark.parametrize("count, status", [(None, 200), ({"input_tokens": 1}, 402), (Response({}, 404), 402)])
def test_a_request_whose_bytes_do_not_fit_is_counted_by_the_provider(count, status, provider):
    provider.queue = [count] if count else []
    with gateway("usd=0.10") as url:
        assert post(url, messages=LONG_TASK).status_code == status


def test_a_refusal_stops_each_client_at_once_and_says_how_to_add_more(provider):
    with gateway("usd=0") as url:
        for agent in AGENTS.values():
            with pytest.raises(Exception, match=r"402.*`bats-mcp sessions add job usd=0.50`"):
                agent(url).step()
        codex = post(url, "responses", {"originator": "codex_exec"})
        litellm = post(url, headers={"user-agent": "litellm/1.108.22"})
    assert litellm.status_code == 403 and "sessions add job" in litellm.json()["error"]["message"]
    assert (codex.status_code, codex.text.startswith("bats-mcp: Stopped: the budget has $0.00")) == (
        400,
        True,
    )
    assert (costs()["refused"], provider.seen) == (6, [])


def test_subagents_run_side_by_side_while_money_is_ample(provider):
    all_are_here = threading.Barrier(4, timeout=30)
    provider.policy = lambda seen: Said(f"Number {all_are_here.wait()}.")
    headers = {"x-claude-code-request-class": "subagent"}
    with gateway() as url, ThreadPoolExecutor(4) as pool:
        replies = pool.map(lambda _: post(url, headers=headers, messages=LONG_TASK, tools=[TOOL]), range(4))
        assert [reply.status_code for reply in replies] == [200] * 4
    assert not any(seen.asked.tools_are_off for seen in provider.seen)


def test_requests_that_wait_only_for_others_reservations_queue(provider):
    with gateway("usd=0.30") as url, ThreadPoolExecutor(16) as pool:
        replies = pool.map(lambda wire: post(url, wire, **USUAL_TIER[wire]), list(PLAIN_REQUESTS) * 4)
        assert [reply.status_code for reply in replies] == [200] * 16
    assert_the_bill_is_what_was_served(provider)
    assert costs()["refused"] == 0 and min(seen.asked.cap for seen in provider.seen) >= 8192


def test_sixteen_greedy_streams_never_pass_the_cap(provider):
    provider.policy = writes_to_its_cap
    with gateway("usd=1") as url, ThreadPoolExecutor(16) as pool:
        assert {
            reply.status_code for reply in pool.map(lambda wire: post(url, wire), list(PLAIN_REQUESTS) * 4)
        } == {200, 402}
    assert_the_bill_is_what_was_served(provider)
    assert 0.99e9 < provider.served["nanos"] <= 1e9


def test_a_reservation_is_waited_for_only_while_its_process_is_alive():
    account = Account(budget={"usd": 100}, daily={"usd": 1000})
    held = Entry("agent", cost=None, held_usd=60, has_heartbeat=True)
    with the_ledger() as ours, the_ledger() as theirs:
        for ledger, name in ((ours, "mine"), (theirs, "other")):
            ledger.reserve(account, ledger.resolve(Caller(account, name))[0], [held])

        def used_without_in_flight():
            return [gauge.used for gauge in ours.snapshot(Caller(account, "mine")).without_in_flight.gauges]

        assert used_without_in_flight() == [0, 0]
        # This process knows that its own are alive, even if the machine has slept.
        ours.clock = lambda: theirs.clock() + 2 * in_flight.DEAD_AFTER_MILLISECONDS
        assert used_without_in_flight() == [0, 60]


def test_an_image_gets_an_allowance_and_not_a_token_a_byte(provider):
    image = {"type": "image", "source": {"type": "base64", "data": base64.b64encode(bytes(10**6)).decode()}}
    provider.queue = [{"usage": {"input_tokens": tokens, "output_tokens": 10}} for tokens in (1500, 9000)]
    with gateway("usd=0.20") as url:
        for text in ("What is it?", "And now?"):
            post(
                url, stream=False, max_tokens=10, system=text, messages=[{"role": "user", "content": [image]}]
            )
    within, beyond = logged()
    assert within.detail["allowances"] == ["an image"] and "excess" not in within.detail
    assert (
        "passed its allowance for an image by $0.03" in beyond.note
        and beyond.cost == 9000 * 5000 + 10 * 20_000
    )


def test_a_chatgpt_login_gets_no_cap_and_is_marked_as_a_subscription(provider):
    provider.policy = lambda seen: Said("Hello.", output=20_000)
    with gateway() as url:
        post(url, "responses", {"chatgpt-account-id": "1"})
    [entry] = logged()
    assert provider.seen[0].asked.cap is None and entry.cost == provider.served["nanos"]
    assert "subscription" in costs("model")["rows"][0]["model"] and "cannot be capped" in entry.note


def test_claude_codes_searches_are_counted_limited_and_then_refused(provider):
    provider.policy = lambda seen: Said("Found.", searches=2)
    with gateway("usd=2,search=3") as url:
        statuses = [post(url, tools=[CLAUDE_SEARCH]).status_code for _ in range(3)]
        assert post(url, tools=[TOOL]).status_code == 200
    assert statuses == [200, 200, 402] and [seen.asked.most_searches for seen in provider.seen[:2]] == [3, 1]
    assert (costs()["calls"]["search"], costs()["usd"]["tools"]) == (3, 0.03)
    assert_the_bill_is_what_was_served(provider)


def test_a_hosted_search_beside_other_tools_is_switched_off_when_it_is_spent(provider):
    provider.policy = lambda seen: Said("On.", [call()], searches=2)
    tools = [{"type": "web_search"}, {"type": "function", "name": "work", "parameters": {}}]
    with gateway("usd=2,search=3") as url:
        agent = AGENTS["responses"](url, tools=tools)
        for _ in range(3):
            agent.step()
    assert agent.calls and provider.served["searches"] == costs()["calls"]["search"] == 3
    assert provider.broken_prefixes == 0


def test_geminis_searches_cannot_be_limited_so_an_excess_is_recorded(provider):
    provider.policy = lambda seen: Said(ANSWER, searches=3)
    with gateway("usd=2,search=2") as url:
        statuses = [post(url, "gemini", tools=[{"googleSearch": {}}]).status_code for _ in range(2)]
    assert statuses == [200, 402] and costs()["calls"]["search"] == 3
    assert "1 searches" in next(entry for entry in logged() if entry.tool == "search").detail["excess"]


def test_codexs_search_keeps_its_leading_queries_and_has_an_unknown_price(provider):
    provider.routes["/v1/alpha/search"] = {"output": "Found."}
    body = {"model": MODELS["responses"], "commands": {"search_query": [{"q": q} for q in "abc"]}}
    with gateway("usd=2,search=2") as url:
        statuses = [httpx.post(f"{url}/openai/v1/alpha/search", json=body).status_code for _ in range(2)]
    assert statuses == [200, 402] and json.dumps(provider.requests[0].json).count('"q"') == 2
    assert (costs()["calls"]["search"], costs()["unpriced"]) == (2, 1)
