"""What passes through the gateway, what does not, and what it costs."""

import gzip
import json
import logging
import threading

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fakes.dialects import Said, as_sse
from tests.fakes.loopback import HANG_UP, Response
from tests.fakes.sdk_agents import AGENTS, MODELS
from tests.server.gateway.support import (
    HELLO,
    PLAIN_REQUESTS,
    assert_the_bill_is_what_was_served,
    gateway,
    post,
)
from tests.support import costs, logged

every_format = pytest.mark.parametrize("wire", AGENTS)


@every_format
@pytest.mark.parametrize("stream", [True, False])
def test_the_bill_is_what_the_provider_served(wire, stream, provider):
    with gateway() as url:
        agent = AGENTS[wire](url, stream=stream)
        assert [agent.step(), agent.step()] == ["Working."] * 2
    assert_the_bill_is_what_was_served(provider)
    assert provider.served["cached"] > 0


def test_unknown_fields_and_headers_pass_in_both_directions(provider):
    body = (
        b'{"model":"claude-opus-5-5","max_tokens":100,"safeguards":{"n":12345678901234567890},'
        b'"messages":[{"role":"user","content":"\xc3\xa9 \\ud83d"}]}'
    )
    events = (
        b': ping\r\n\r\nevent: odd\r\ndata: {"type": "odd",\r\ndata:  "safeguard_results": [1]}\r\n\r\n'
        b"data: not json\n\ntail"
    )
    provider.queue = [Response(events, headers={"Content-Type": "text/event-stream", "request-id": "req_1"})]
    with gateway() as url:
        reply = httpx.post(
            f"{url}/anthropic/v1/messages?beta=true",
            content=body,
            headers={"anthropic-beta": "new", "x-api-key": "own"},
        )
    [request] = provider.requests
    assert (request.target, request.body) == ("/v1/messages?beta=true", body)
    assert (request.headers["anthropic-beta"], request.headers["x-api-key"]) == ("new", "own")
    assert (reply.content, reply.headers["request-id"]) == (events, "req_1")


@every_format
def test_chunks_go_on_as_they_arrive(wire, provider):
    has_arrived = threading.Event()

    def the_rest_only_later(chunks):
        yield chunks[0]
        assert has_arrived.wait(30)
        yield from (chunk[at : at + 7] for chunk in chunks[1:] for at in range(0, len(chunk), 7))

    provider.deliver, provider.policy = the_rest_only_later, lambda seen: Said("Hello.", [("id", "work", {})])
    path, body = PLAIN_REQUESTS[wire]
    with gateway() as url, httpx.stream("POST", url + path, json=body) as reply:
        for _ in reply.iter_raw():
            has_arrived.set()
    assert_the_bill_is_what_was_served(provider)


def test_a_chat_stream_reports_its_usage_without_the_client_noticing(provider):
    with gateway() as url:
        unasked, asked = post(url, "chat"), post(url, "chat", stream_options={"include_usage": True})
    assert "prompt_tokens" not in unasked.text and "prompt_tokens" in asked.text
    assert_the_bill_is_what_was_served(provider)


@pytest.mark.parametrize("budget", ["usd=2", "usd=2,calls=5"])
def test_geminis_stream_of_one_list_and_a_compressed_reply_are_read(budget, provider):
    usage = {"promptTokenCount": 10, "candidatesTokenCount": 5, "totalTokenCount": 15}
    chunks = [{"candidates": [{}]}, {"candidates": [{"finishReason": "STOP"}], "usageMetadata": usage}]
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    provider.queue = [Response(gzip.compress(json.dumps(chunks).encode()), headers=headers)]
    path, body = PLAIN_REQUESTS["gemini"]
    with gateway(budget) as url:
        assert httpx.post(url + path.partition("?")[0], json=body).json() == chunks
    assert costs()["tokens"] == {"input": 10, "cached": 0, "output": 5}


@pytest.mark.parametrize(
    "answer, status, is_held",
    [
        (Response({"error": {"message": "Slow down"}}, 429, {"retry-after": "3"}), 429, False),
        (Response("Gateway timeout", 504), 504, True),
        (Response("", 307, {"Location": "/elsewhere"}), 402, False),
        (HANG_UP, 502, True),
        (Response(as_sse({"type": "error"}), headers={"Content-Type": "text/event-stream"}), 200, False),
    ],
)
def test_a_providers_error_is_passed_on_and_costs_only_what_it_may_have(answer, status, is_held, provider):
    provider.queue = [answer]
    with gateway() as url:
        assert post(url).status_code == status
    assert (costs()["usd"]["total"], costs()["held_usd"] > 0) == (0, is_held)


def test_a_provider_that_cannot_be_reached_costs_nothing(provider):
    provider.__exit__()
    with gateway() as url:
        reply = post(url)
    assert (reply.status_code, costs()["held_usd"], costs()["unpriced"]) == (502, 0, 0)


def test_embeddings_are_metered(provider):
    provider.queue = [
        {"data": [], "usage": {"prompt_tokens": 1000, "total_tokens": 1000}},
        {"embeddings": []},
    ]
    with gateway("usd=0.01") as url:
        httpx.post(
            f"{url}/openai/v1/embeddings", json={"model": "text-embedding-3-small", "input": ["word " * 1000]}
        )
        httpx.post(
            f"{url}/gemini/v1beta/models/gemini-embedding-001:batchEmbedContents",
            json={"requests": [{"content": "x"}]},
        )
        too_large = httpx.post(
            f"{url}/openai/v1/embeddings", json={"model": "text-embedding-3-large", "input": "x" * 10**6}
        )
    assert [(entry.tool, entry.cost) for entry in logged()] == [
        ("embedding", 20_000),
        ("embedding", None),
        ("embedding", 0),
    ]
    assert too_large.status_code == 402 and len(provider.requests) == 2


@pytest.mark.parametrize(
    "method, path",
    [
        ("GET", "/openai/v1/models"),
        ("POST", "/anthropic/v1/messages/count_tokens"),
        ("POST", "/gemini/v1beta/models/m:countTokens"),
        ("POST", "/openai/v1/files"),
    ],
)
def test_free_endpoints_pass_with_nothing_left(method, path, provider):
    provider.queue = [{"free": True}]
    with gateway("usd=0") as url:
        assert httpx.request(method, url + path).json() == {"free": True}
    assert logged() == []


@pytest.mark.parametrize(
    "path",
    [
        *("/openai/v1/images/generations", "/openai/v1/completions", "/anthropic/v1/messages/batches"),
        *("/gemini/v1beta/cachedContents", "/gemini/v1beta/models/veo:predictLongRunning"),
        "/openai/v1/files/%2E%2E/images/generations",
    ],
)
def test_any_other_paid_endpoint_is_refused_by_name(path, provider):
    with gateway() as url:
        reply = httpx.post(url + path, json={})
    assert reply.status_code == 402 and path.rpartition("/")[2] in reply.text
    assert (provider.requests, costs()["refused"]) == ([], 1)


@pytest.mark.parametrize(
    "request_, reason",
    [
        ({"content": b"[1"}, "not a JSON object"),
        ({"json": {"input": "Hello."}}, "names no model"),
        ({"json": {"model": MODELS["responses"], "background": True}}, "background"),
        ({"content": gzip.compress(b"{}"), "headers": {"content-encoding": "gzip"}}, "compressed with gzip"),
        ({"json": {"model": "unheard-of", "input": "Hello."}}, "--model-prices"),
    ],
)
def test_a_request_that_cannot_be_metered_is_refused_with_the_reason(request_, reason, provider):
    with gateway(unknown_price="refuse") as url:
        reply = httpx.post(f"{url}/openai/v1/responses", **request_)
    assert reply.is_client_error and reason in reply.json()["error"]["message"] and not provider.seen


def test_only_the_holder_of_the_address_gets_in_and_websockets_are_turned_away(provider):
    with gateway() as url:
        wrong, bare = post(url[:-1] + "x"), post(url.rpartition("/")[0])
        upgrade = httpx.get(
            f"{url}/openai/v1/responses", headers={"connection": "upgrade", "upgrade": "websocket"}
        )
    assert (wrong.status_code, bare.status_code, upgrade.status_code, provider.requests) == (
        404,
        404,
        426,
        [],
    )


def test_keys_and_prompts_reach_neither_the_ledger_nor_the_log(provider, home, caplog):
    caplog.set_level(logging.WARNING)
    with gateway("calls=1") as url:
        agent = AGENTS["chat"](url, task="a private task", result="a private result", key="a-private-key")
        agent.run()
        provider.queue = [Response({"error": {"message": "cannot read: a private task"}}, 400)]
        post(url)
    stored = b"".join(path.read_bytes() for path in home.iterdir() if path.is_file())
    assert b"gpt-5.5" in stored and b"private" not in stored and "private" not in caplog.text


def test_with_the_ledger_gone_nothing_is_sent(provider, home):
    with gateway() as url:
        post(url)
        (home / "ledger.db").unlink()
        reply = post(url)
    assert reply.status_code == 402 and "ledger" in reply.text and len(provider.requests) == 1


_NAMES = """messages input contents tools tool_choice role content parts type max_tokens n thinking system
    source generationConfig toolConfig functionResponse response stream stream_options caller id""".split()
_WORDS = "user assistant tool model tool_result function_call_output image web_search none".split()
_JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(_WORDS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(_NAMES), inner, max_size=4),
    max_leaves=12,
)


@every_format
def test_no_shape_of_request_or_reply_causes_an_internal_error(wire, provider):
    path, body = PLAIN_REQUESTS[wire]
    replies = st.dictionaries(
        st.sampled_from(
            [
                "usage",
                "usageMetadata",
                "choices",
                "candidates",
                "output",
                "content",
                "item",
                "delta",
                "response",
                "type",
            ]
        ),
        _JUNK,
        max_size=4,
    )

    with gateway("usd=100000,calls=0") as url, httpx.Client() as client:

        @settings(max_examples=60)
        @given(st.dictionaries(st.sampled_from(_NAMES), _JUNK, max_size=5), replies)
        def check(fields, answer):
            provider.routes["*"] = Response(answer)
            reply = client.post(url + path, json={**body, "tools": [{"functionDeclarations": []}], **fields})
            assert reply.status_code in (200, 402), reply.text

        check()


def test_a_compaction_and_an_advisor_that_the_counts_leave_out_are_billed(provider):
    steps = [
        {"type": "compaction", "input_tokens": 1000, "output_tokens": 100},
        {"type": "advisor_message", "model": "advisor", "input_tokens": 10, "output_tokens": 1},
        {"type": "message", "input_tokens": 20, "output_tokens": 2},
    ]
    provider.queue = [{"usage": {"input_tokens": 20, "output_tokens": 2, "iterations": steps}}]
    with gateway(model_prices="m=1/1/1,advisor=1000/1000/1000") as url:
        post(url, model="m", messages=HELLO, stream=False)
    assert logged()[0].cost == 1122 * 1000 + 11 * 10**6
