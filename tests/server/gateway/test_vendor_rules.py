"""What each vendor rejects, or bills, that a plain reading of a request would miss."""

import json

import pytest

from tests.fakes.dialects import Said
from tests.fakes.loopback import Response
from tests.fakes.provider import ANSWER, call
from tests.fakes.sdk_agents import Gemini, Messages, Responses
from tests.server.gateway.support import HELLO, MODEL_PRICES, TOOL, gateway, post
from tests.server.gateway.test_worst_case import billing
from tests.support import costs, logged

HAIKU = "claude-haiku-4-5"
WORK = {"type": "function", "name": "work", "parameters": {}}
THINKING = {
    "thinking": {"type": "enabled", "budget_tokens": 31_999},
    "context_management": {"edits": [{"type": "clear_thinking_20251015", "keep": "all"}]},
}


def error(message, status=400):
    return Response({"error": {"message": message}}, status)


def caps_sent(provider):
    return [each.json.get("max_completion_tokens") or each.json["max_tokens"] for each in provider.requests]


def after_a_call(*beside):
    use = {"type": "tool_use", "id": "toolu_1", "name": "work", "input": {}}
    result = {"type": "tool_result", "tool_use_id": "toolu_1", "content": "x"}
    return [*HELLO, {"role": "assistant", "content": [*beside, use]}, {"role": "user", "content": [result]}]


def test_a_prompt_that_is_too_long_is_sent_once_and_lowers_no_later_cap(provider):
    provider.queue = [
        error("This model's maximum context length is 128000 tokens. Your messages had 150000.")
    ]
    with gateway("usd=5") as url:
        assert [post(url, "chat", model="gpt-4o").status_code for _ in range(2)] == [400, 200]
    assert caps_sent(provider) == [16_384] * 2


def test_a_cap_that_does_not_fit_beside_one_prompt_is_lowered_only_for_that_one(provider):
    complaint = "maximum context length is 32768 tokens (9000 in the messages, 128000 in the completion)"
    provider.queue = [error(complaint)]
    with gateway(model_prices="own=1/1") as url:
        assert [post(url, "chat", model="own").status_code for _ in range(2)] == [200, 200]
    assert caps_sent(provider) == [128_000, 23_768, 128_000]


def test_a_lower_cap_is_remembered_only_once_it_has_worked(provider):
    provider.queue = [error("max_tokens is too large: at most 8192"), error("Down.", 500)]
    with gateway(model_prices="own=1/1") as url:
        assert [post(url, "chat", model="own").status_code for _ in range(2)] == [500, 200]
    assert caps_sent(provider) == [128_000, 8192, 128_000]


def test_an_added_cap_is_modest_follows_the_rate_limit_and_grows_after_a_cut(provider):
    provider.queue = [error("Request too large on tokens per min (TPM): Limit 30000, Requested 32000.", 429)]
    provider.policy = lambda seen: Said("Hello.", output=400 if len(provider.requests) < 3 else 10**6)
    with gateway("usd=50") as url:
        assert [post(url, "chat").status_code for _ in range(3)] == [200] * 3
    assert caps_sent(provider) == [32_000, 16_000, 16_000, 32_000]


def test_a_first_reply_is_reserved_for_a_dearer_default_tier(provider):
    provider.routes["/v1/responses"] = billing(10, service_tier="priority")
    with gateway("usd=0.50", model_prices="other=1/1") as url:
        for _ in range(3):
            post(url, "responses", model="gpt-5.5", stream=False)
    assert 0.4 < costs()["usd"]["total"] <= 0.5


def test_a_chatgpt_login_gets_no_field_that_it_rejects(provider):
    with gateway("usd=1,search=2") as url:
        reply = post(url, "responses", {"chatgpt-account-id": "1"}, tools=[{"type": "web_search"}, WORK])
    assert reply.status_code == 200


def test_a_limit_on_searches_that_does_not_bind_leaves_other_hosted_tools_alone(provider):
    with gateway("usd=5,search=100") as url:
        post(url, "responses", tools=[{"type": "web_search"}, {"type": "code_interpreter"}])
    assert "max_tool_calls" not in provider.requests[-1].json


@pytest.mark.parametrize(
    "fields",
    [
        {
            "tools": [
                {
                    "type": "web_fetch_20250910",
                    "name": "web_fetch",
                    "max_uses": 4,
                    "max_content_tokens": 20_000,
                }
            ]
        },
        {"tools": [{"type": "advisor_20260301", "name": "advisor", "model": "dear"}]},
        {"fallbacks": [{"model": "dear"}]},
    ],
)
def test_what_a_request_lets_the_provider_run_is_reserved_for(fields, provider):
    with gateway("usd=0.20", model_prices=f"{MODEL_PRICES},dear=1000/1000") as url:
        assert [post(url, **fields).status_code, post(url).status_code] == [402, 200]


def test_a_fallbacks_own_cap_is_lowered_too(provider):
    with gateway("usd=0.20") as url:
        post(url, fallbacks=[{"model": "claude-opus-5-5", "max_tokens": 64_000}])
    sent = provider.requests[-1].json
    assert sent["fallbacks"][0]["max_tokens"] == sent["max_tokens"] < 5000


def test_a_thinking_budget_is_lowered_once_so_that_the_cache_holds(provider):
    with gateway("usd=1") as url:
        options = {"max_tokens": 32_000, "thinking": THINKING["thinking"]}
        assert Messages(url, task="word " * 2000, result="line " * 1500, **options).run() == ANSWER
    misses = sum(not seen.cached for seen in provider.seen)
    assert misses <= 3 and len(provider.seen) > 15


def test_switching_thinking_off_takes_its_edit_along(provider):
    with gateway("usd=0.02") as url:
        assert post(url, max_tokens=32_000, **THINKING).status_code == 200
    assert provider.requests[-1].json["thinking"] == {"type": "disabled"}


@pytest.mark.parametrize("stored", ["previous_response_id", "conversation"])
def test_calls_that_were_dropped_from_a_stored_reply_get_results(stored, provider):
    provider.policy = lambda seen: Said("On.", [call(), call(), call()]) if seen.can_call else Said(ANSWER)
    with gateway("calls=2") as url:
        agent = Responses(url, **({"conversation": "conv_1"} if stored == "conversation" else {}))
        agent.step()
        agent.history, agent.options = agent.history[-2:], {stored: agent.reply_id} | agent.options
        assert agent.step() == ANSWER
    assert "This call was not run" in provider.seen[-1].text


def test_geminis_last_turn_cannot_search(provider):
    provider.policy = lambda seen: Said(
        "On." if seen.can_call else ANSWER, [call()] * seen.can_call, searches=2
    )
    with gateway("usd=2,search=2") as url:
        tools = [{"function_declarations": [{"name": "work"}]}, {"google_search": {}}]
        assert Gemini(url, tools=tools).run() == ANSWER
    assert provider.served["searches"] == costs()["calls"]["search"] == 2


def test_geminis_search_results_are_not_reserved_for_as_input(provider):
    provider.queue = [Response("It timed out, so the reservation stays to be seen.", 504)]
    with gateway() as url:
        post(url, "gemini", tools=[{"googleSearch": {}}])
    assert logged()[0].detail["input_bound"] < 2000


def test_a_count_does_not_stand_for_a_thread_that_it_leaves_out(provider):
    provider.queue = [{"id": "msg_1", "usage": {"input_tokens": 100_000, "output_tokens": 1}}]
    with gateway("usd=0.75") as url:
        post(url, stream=False, max_tokens=10, tools=[{"type": "code_execution_20260120"}])
        reply = post(url, thread={"previous_message_id": "msg_1"})
    assert reply.status_code == 402


@pytest.mark.parametrize("was_seen", [True, False])
def test_reasoning_that_is_sent_back_by_its_id_is_reserved_for(was_seen, provider):
    provider.counts = False
    thought = {"type": "reasoning", "id": "rs_1", "summary": []}
    with gateway("usd=1") as url:
        provider.queue = [
            {
                "id": "resp_1",
                "output": [thought] * was_seen,
                "usage": {"input_tokens": 10, "output_tokens": 20_000},
            }
        ]
        post(url, "responses", stream=False, service_tier="default")
        provider.routes["/v1/responses"] = billing(20_020)
        post(url, "responses", stream=False, input=[*HELLO, thought, *HELLO])
    assert logged()[-1].usage.input == 20_020 and costs()["usd"]["total"] <= 1


def test_a_request_that_only_fills_the_cache_keeps_its_cap_of_zero(provider):
    with gateway() as url:
        post(url, max_tokens=0, stream=False, tools=[TOOL])
    assert provider.requests[-1].json["max_tokens"] == 0


def test_a_file_search_is_billed(provider):
    usage = {"input_tokens": 0, "input_tokens_details": {}, "output_tokens": 0}
    provider.queue = [{"output": [{"type": "file_search_call", "id": "fs_1"}], "usage": usage}]
    with gateway(model_prices="other=1/1") as url:
        post(url, "responses", model="gpt-5.4", stream=False, tools=[{"type": "file_search"}])
    assert costs()["usd"]["total"] == 0.0025


def test_a_credit_for_an_exact_retry_goes_when_the_request_changes(provider):
    with gateway() as url:
        post(url, fallback_credit_token="t")
        post(url, fallback_credit_token="t", messages=after_a_call(), tools=[TOOL])
    assert ["fallback_credit_token" in each.json for each in provider.requests] == [True, False]


@pytest.mark.parametrize(
    "model, pending, role",
    [
        ("claude-opus-5-5", [], "system"),
        (HAIKU, [], "user"),
        ("claude-opus-5-5", [{"type": "server_tool_use", "id": "srvtoolu_1", "name": "web_fetch"}], "user"),
        ("claude-opus-5-5", [{"type": "mcp_tool_use", "id": "mcptoolu_1", "name": "look"}], "user"),
    ],
)
def test_a_note_is_a_system_message_or_inside_the_last_result(model, pending, role, provider):
    with gateway() as url:
        assert post(url, model=model, messages=after_a_call(*pending), tools=[TOOL]).status_code == 200
    last = provider.requests[-1].json["messages"][-1]
    assert (last["role"], len(last["content"])) == (role, 1) and "<budget>" in json.dumps(last)


def test_a_server_that_rejects_a_system_message_gets_the_note_inside_the_result(provider):
    provider.queue = [error('messages: Unexpected role "system".')]
    with gateway() as url:
        assert [post(url, messages=after_a_call(), tools=[TOOL]).status_code for _ in range(2)] == [200] * 2
    assert [each.json["messages"][-1]["role"] for each in provider.requests] == ["system", "user", "user"]


def test_no_note_goes_into_results_that_code_is_waiting_for(provider):
    from_code = {
        "type": "tool_use",
        "id": "2",
        "name": "work",
        "input": {},
        "caller": {"type": "code_execution"},
    }
    with gateway() as url:
        post(url, messages=after_a_call(from_code), tools=[TOOL])
    assert provider.requests[-1].json["messages"] == after_a_call(from_code)
