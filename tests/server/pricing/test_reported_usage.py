from datetime import UTC, date, datetime

import pytest

from bats_policies.usage import Usage
from bats_server.gateway.stream_events import StreamUsage
from bats_server.pricing.listings import table_edition
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.pricing.quirks import quirks_of
from bats_server.pricing.reported_usage import read_usage

NOW = int(datetime(2026, 12, 21, tzinfo=UTC).timestamp() * 1000)
CHAT = {"prompt_tokens": 100, "completion_tokens": 20}
CLAUDE = {"input_tokens": 30, "cache_read_input_tokens": 60, "cache_creation_input_tokens": 10}
RESPONSES = {"input_tokens": 100, "input_tokens_details": {"cached_tokens": 60}, "output_tokens": 20}
GEMINI = {"promptTokenCount": 100, "cachedContentTokenCount": 60}


@pytest.mark.parametrize(
    "usage, expected",
    [
        (CHAT | {"total_tokens": 3120}, Usage(100, 0, 3020)),
        (CHAT | {"completion_tokens_details": {"reasoning_tokens": 3000}}, Usage(100, 0, 3020)),
        (
            CHAT | {"completion_tokens_details": {"reasoning_tokens": 15}, "total_tokens": 120},
            Usage(100, 0, 20),
        ),
        (CHAT | {"prompt_cache_hit_tokens": 60, "prompt_tokens_details": None}, Usage(40, 60, 20)),
        ({"prompt_tokens": 8, "total_tokens": 8}, Usage(8)),
        (RESPONSES, Usage(40, 60, 20)),
        (CLAUDE | {"output_tokens": 20}, Usage(40, 60, 20, 10)),
        ({"prompt_tokens": 100, "completion_tokens": None}, None),
        (CHAT | {"completion_tokens": -1}, None),
        (CHAT | {"prompt_tokens": "many"}, None),
        ([], None),
    ],
)
def test_usage_is_never_less_than_reported_and_nonsense_is_unknown(usage, expected):
    assert read_usage({"usage": usage}).usage == expected


@pytest.mark.parametrize(
    "events",
    [
        [
            {
                "type": "message_start",
                "message": {
                    "usage": {
                        **CLAUDE,
                        "cache_creation_input_tokens": 0,
                        "input_tokens": 40,
                        "output_tokens": 1,
                    }
                },
            },
            {"type": "message_delta", "delta": {}, "usage": {"output_tokens": 20, "input_tokens": None}},
            {"type": "message_stop"},
        ],
        [
            {"choices": [{"delta": {"content": "Hi"}, "finish_reason": "stop"}], "usage": None},
            {"choices": [], "usage": CHAT | {"prompt_tokens_details": {"cached_tokens": 60}}},
        ],
        [
            {"type": "response.created", "response": {"usage": None}},
            {"type": "response.output_text.delta", "delta": "Hi"},
            {"type": "response.incomplete", "response": {"usage": RESPONSES}},
        ],
        [
            {"candidates": [{}], "usageMetadata": GEMINI},
            {"candidates": [{"finishReason": "STOP"}], "usageMetadata": GEMINI | {"thoughtsTokenCount": 20}},
        ],
    ],
    ids=["anthropic", "chat", "responses", "gemini"],
)
def test_a_stream_has_its_usage_only_once_it_has_ended(events):
    stream = StreamUsage()
    for event in events:
        assert stream.reported.usage is None
        stream.add(event)
    assert stream.reported.usage == Usage(40, 60, 20)


def price(name, reply, url="", provider=""):
    quirks = quirks_of(provider or name.partition(":")[0], url, name.partition(":")[2])
    return ModelPricing(name, PriceSources(), url, quirks=quirks).price(read_usage(reply), NOW).cost


def test_tiers_regions_and_vertex_have_their_own_prices():
    reply = {"usage": {"prompt_tokens": 1000, "completion_tokens": 1000}}
    assert price("openai:gpt-6.2-sol", reply) == 12_000_000
    assert price("openai:gpt-6.2-sol", reply | {"service_tier": "priority"}) == 24_000_000
    assert price("openai:gpt-6.2-sol", reply | {"service_tier": "unheard-of"}) == 12_000_000
    assert price("openai:gpt-6.2-sol", reply, "https://eu.api.openai.com/v1") == 13_200_000
    assert price("openai:gpt-4.1", reply, "https://eu.api.openai.com/v1") == 10_000_000
    assert price("gemini:gemini-2.5-pro", reply) == 4_500_000
    assert price("gemini:gemini-2.5-pro", reply, provider="vertex") == 11_250_000


def test_a_routers_fee_is_added_when_the_upstream_cost_is_not_stated():
    usage = {"prompt_tokens": 1000, "completion_tokens": 1000, "cost": 0.0005, "is_byok": True}
    assert price("openai:gpt-4.1", {"usage": usage}) == 10_500_000


def test_an_hours_cache_and_searches_are_priced():
    written = {"cache_creation_input_tokens": 1000, "cache_creation": {"ephemeral_1h_input_tokens": 1000}}
    usage = {"input_tokens": 0, "output_tokens": 0, "server_tool_use": {"web_search_requests": 1}, **written}
    assert price("anthropic:claude-opus-5-5", {"usage": usage}) == 8_000_000 + 10_000_000


@pytest.mark.parametrize(
    "category, output, is_free", [("cyber", 0, True), ("bio", 0, False), ("cyber", 5, False)]
)
def test_a_refusal_is_free_only_where_anthropic_says_so(category, output, is_free):
    usage = {"input_tokens": 1000, "output_tokens": output}
    reply = {"stop_reason": "refusal", "stop_details": {"category": category}, "usage": usage}
    assert (price("anthropic:claude-sonnet-5-5", reply) == 0) is is_free


@pytest.mark.parametrize(
    "name, url, is_local, doubt",
    [
        ("openai:gpt-6.2-sol", "http://127.0.0.1:4000/v1", True, "billed as free"),
        ("openai:gpt-oss-120b", "http://gpu.example.org/v1", False, "is your own"),
        ("openai:my-own-weights", "http://127.0.0.1:4000/v1", True, ""),
        ("openai:gpt-6.2-sol", "https://eu.api.openai.com/v1", False, ""),
    ],
)
def test_a_price_that_may_be_wrong_is_doubted(name, url, is_local, doubt):
    said = ModelPricing(name, PriceSources(), url, is_local).price_warning(NOW)
    assert doubt in said and bool(said) == bool(doubt)


def test_the_price_table_has_a_date():
    assert date(2026, 10, 1) < table_edition(date(2026, 12, 21))[1] <= date(2026, 12, 21)
