"""Where a price comes from: a person, the table, a router's name, the feed, or a relative."""

import re
import shlex

import pytest

from bats_policies.usage import Usage
from bats_server.pricing.model_pricing import ModelPricing, PricingOptions
from bats_server.pricing.price_lists import PriceSources
from bats_server.pricing.relatives import lineage_of
from bats_server.pricing.reported_usage import read_usage
from bats_server.settings import load_settings
from tests.fakes.loopback import Response
from tests.fakes.price_feed import NEW_MODEL, NEW_PRICES, listing, price_feed

NOW = 1_798_000_000_000
OPENROUTER, LOOPBACK = "https://openrouter.ai/api/v1", "http://127.0.0.1:4000/v1"


def pricing(name, url="", options=None, **flags):
    return ModelPricing(name, PriceSources.of(load_settings(flags)), url, options=options or PricingOptions())


def dollars_a_million(model):
    """Return the prices of input, cached input, output and cache writes."""
    samples = (Usage(1000), Usage(cached=1000), Usage(output=1000), Usage(1000, cache_writes=1000))
    return tuple(model.quote(sample, NOW).cost / 10**6 for sample in samples)


async def looked_up(name, **flags):
    model = pricing(name, **flags)
    await model.look_up(NOW)
    return model


async def test_a_model_that_the_table_lacks_is_found_in_the_feed_and_kept(home):
    with price_feed() as feed:
        model = await looked_up(f"anthropic:{NEW_MODEL}", price_feed=feed.url)
    assert dollars_a_million(model) == (4, 0.2, 20, 5) and not model.price_warning(NOW)
    assert dollars_a_million(pricing(f"anthropic:{NEW_MODEL}")) == (4, 0.2, 20, 5)
    [request] = feed.requests
    assert (request.target, request.body) == ("/", b"") and "claude" not in str(request.headers)
    assert {name.lower() for name in request.headers} == {"host", "user-agent", "accept-encoding"}


async def test_the_feed_fills_only_gaps_and_a_known_model_causes_no_look_up():
    cheap = {"input_mtok": 0.01, "output_mtok": 0.01}
    with price_feed({NEW_MODEL: NEW_PRICES, "claude-opus-5-5": cheap}) as feed:
        await looked_up("anthropic:claude-opus-5-5", price_feed=feed.url)
        await looked_up("anthropic:mine", price_feed=feed.url, model_prices="mine=1/1")
        await looked_up("ollama:qwen3", price_feed=feed.url)
        assert feed.requests == []
        await looked_up(f"anthropic:{NEW_MODEL}", price_feed=feed.url)
    assert dollars_a_million(pricing("anthropic:claude-opus-5-5")) == (4, 0.2, 20, 5)
    assert pricing("openai:gpt-5.4").quote(Usage(1), NOW).source.startswith("genai-prices")


@pytest.mark.parametrize(
    "answer",
    [
        Response("Down", 503),
        Response("<html>Log in to the hotel's network</html>"),
        Response({"providers": 1}),
        Response(listing({})),
        Response(listing({NEW_MODEL: {}})),
        "silence",
    ],
)
async def test_a_feed_that_does_not_help_leaves_a_provisional_price(answer, monkeypatch):
    monkeypatch.setattr("bats_server.pricing.feed._TIMEOUT_SECONDS", 0.2)
    with price_feed() as feed:
        feed.queue = [feed.hang if answer == "silence" else answer]
        model = await looked_up(f"anthropic:{NEW_MODEL}", price_feed=feed.url)
        await model.look_up(NOW)
    assert dollars_a_million(model) == (8, 0.4, 40, 10) and len(feed.requests) == 1
    assert "provisional" in model.price_warning(NOW)


@pytest.mark.parametrize(
    "name, family, version",
    [
        ("claude-opus-5-6-20261220", {"claude", "opus"}, (5, 6)),
        ("claude-3-5-sonnet-latest", {"claude", "sonnet"}, (3, 5)),
        ("gemini-2.5-flash-preview-05-20", {"gemini", "flash"}, (2, 5)),
        ("gpt-7-mini-2027-01-15", {"gpt", "mini"}, (7, 0)),
    ],
)
def test_a_names_words_are_its_family_and_its_numbers_its_version(name, family, version):
    assert lineage_of(name) == (family, version)


@pytest.mark.parametrize(
    "new, relative",
    [
        ("anthropic:claude-sonnet-5-6", "anthropic:claude-sonnet-5-5"),
        ("openai:anthropic/claude-sonnet-5.6:nitro", "anthropic:claude-sonnet-5-5"),
        ("openai:gpt-7-pro", "openai:gpt-5.5-pro"),
        ("gemini:gemini-5-flash-preview", "gemini:gemini-3.8-flash"),
        ("anthropic:claude-epic-6", "anthropic:claude-fable-5-1"),
    ],
)
def test_a_provisional_price_is_twice_that_of_the_nearest_relative(new, relative):
    ours, theirs = dollars_a_million(pricing(new)), dollars_a_million(pricing(relative))
    assert (ours[0], ours[2]) == (2 * theirs[0], 2 * theirs[2])


def test_a_model_with_no_relative_costs_what_the_dearest_recent_one_does():
    unknown = dollars_a_million(pricing("openai:unheard-of", LOOPBACK))
    recent = ("anthropic:claude-fable-5-2", "openai:gpt-6.3-astra", "gemini:gemini-4-argon")
    assert unknown[2] >= max(dollars_a_million(pricing(name))[2] for name in recent)
    assert unknown[2] < dollars_a_million(pricing("openai:gpt-5.5-pro"))[2]


def test_with_refuse_a_model_stays_without_a_price():
    assert pricing("anthropic:claude-opus-9", unknown_price="refuse").worst_case(1, 1, NOW) is None


@pytest.mark.parametrize("url", [OPENROUTER, LOOPBACK])
@pytest.mark.parametrize(
    "routed, own",
    [
        ("x-ai/grok-3", "grok-3"),
        ("anthropic/claude-sonnet-4.6:nitro", "claude-sonnet-4-6"),
        ("anthropic/claude-sonnet-4.6:floor", "claude-sonnet-4-6"),
        ("openrouter/openai/gpt-5.4", "gpt-5.4"),
    ],
)
def test_a_model_is_found_under_a_routers_name_and_reserved_with_a_margin(routed, own, url):
    at_the_router, at_its_maker = pricing(f"openai:{routed}", url), pricing(own)
    assert dollars_a_million(at_the_router)[::2] == dollars_a_million(at_its_maker)[::2]
    assert at_the_router.worst_case(0, 1000, NOW) >= 1.25 * at_its_maker.worst_case(0, 1000, NOW)


@pytest.mark.parametrize("name", ["openai:qwen3:8b", "anthropic:qwen3-coder", "openai:gpt-oss:20b"])
def test_a_model_at_ollamas_port_is_free_in_any_format(name):
    assert pricing(name, "http://localhost:11434/v1").worst_case(1000, 1000, NOW) == 0


@pytest.mark.parametrize(
    "name, given, options, expected",
    [
        ("anthropic:claude-opus-5-6", "4/0.20/20", PricingOptions(), (4, 0.2, 20, 5)),
        ("anthropic:claude-opus-5-6", "4/0.20/20/4.5", PricingOptions(), (4, 0.2, 20, 4.5)),
        ("anthropic:anything", "3/0.3/15", PricingOptions(has_long_cache=True), (3, 0.3, 15, 6)),
        ("anthropic:claude-opus-5-6", "4/0.20/20", PricingOptions((("speed", "fast"),)), (8, 0.4, 40, 10)),
        ("openai:gpt-7-sol", "4/0.4/20", PricingOptions(), (4, 0.4, 20, 5)),
        ("openai:gpt-7-sol", "4/0.4/20", PricingOptions((("service_tier", "priority"),)), (8, 0.8, 40, 10)),
        (
            "gemini:gemini-5-flash",
            "1/0.1/5",
            PricingOptions((("service_tier", "priority"),)),
            (1.8, 0.18, 9, 1.8),
        ),
        ("openai:my-own", "1/2", PricingOptions(), (1, 1, 2, 1)),
    ],
)
def test_a_persons_price_gets_the_vendors_ratios(name, given, options, expected):
    assert dollars_a_million(pricing(name, options=options, model_prices=f"{name}={given}")) == expected


@pytest.mark.parametrize(
    "name", ["anthropic:claude-opus-5-6", "anthropic:claude-opus-5-6[1m]", "openai:a/b:c"]
)
def test_the_remedy_can_be_pasted(name):
    flag, value = shlex.split(re.search(r"--model-prices \S+", pricing(name).price_warning(NOW))[0])
    assert flag == "--model-prices" and not pricing(name, model_prices=value).price_warning(NOW)


WRITTEN_FOR_12_HOURS = {"cache_write_tokens": 1000, "cache_write_tokens_details": {"ttl_12h_tokens": 1000}}
ATTEMPTS = [
    {"type": "message", "model": "claude-opus-4-8", "input_tokens": 1000, "output_tokens": 100},
    {"type": "fallback_message", "model": "claude-haiku-4-5", "input_tokens": 1000, "output_tokens": 10},
]


@pytest.mark.parametrize(
    "name, usage, microdollars",
    [
        ("gemini:gemini-3.1-pro-preview", {"promptTokenCount": 1000, "serviceTier": "priority"}, 3600),
        (
            "anthropic:claude-opus-5-5",
            {"input_tokens": 1000, "output_tokens": 0, "inference_geo": "us"},
            4400,
        ),
        (
            "openai:gpt-6.3-astra",
            {"input_tokens": 1000, "output_tokens": 0, "input_tokens_details": WRITTEN_FOR_12_HOURS},
            16_000,
        ),
        (
            "anthropic:claude-opus-4-8",
            {"input_tokens": 1000, "output_tokens": 10, "iterations": ATTEMPTS},
            8550,
        ),
    ],
)
def test_the_prices_that_a_reply_names_are_charged(name, usage, microdollars):
    assert pricing(name).price(read_usage({"usage": usage}), NOW).cost == microdollars * 1000


def test_a_model_that_draws_is_reserved_at_its_dearest_output_rate():
    model = pricing("gemini:gemini-3-pro-image-preview")
    image = model.quote(Usage(output=1000), NOW, {"output_image_tokens": 1000}).cost
    assert model.worst_case(0, 1000, NOW) == image > 5 * model.quote(Usage(output=1000), NOW).cost
