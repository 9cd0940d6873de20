"""The real SDKs against a loopback server, through the metered interface."""

from contextlib import aclosing
from datetime import UTC, datetime
from functools import partial

import pytest

from bats_policies.money import price_of
from bats_policies.usage import Usage
from bats_server.errors import ConfigError
from bats_server.ledger.opening import open_ledger
from bats_server.ledger.sessions import Caller
from bats_server.metering.meter import Meter
from bats_server.models.metered import MeteredModel, OverBudgetError
from bats_server.models.model import Request
from bats_server.net.retries import ServiceError
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.settings import load_settings
from tests.fakes.loopback import HANG_UP, Response
from tests.fakes.models import MODELS, Reply
from tests.support import call, connect, costs, logged

EVERY_SDK = pytest.mark.parametrize("name", MODELS.values())
CLAUDE = MODELS["anthropic"]


async def generate(name, prompt="Hello?", **flags):
    settings = load_settings(flags)
    session = await Meter(settings, open_ledger(settings)).open_session(Caller(settings.local_account))
    async with aclosing(MeteredModel(name, settings)) as model:
        return await model.generate(session, "agent", Request.of(prompt))


async def test_geminis_counts_are_stored_under_the_sdks_names(model):
    model.script["agent"] = [Reply("Hi.", usage=(1000, 400, 50))]
    await generate(MODELS["gemini"])
    assert logged()[0].detail["usage"]["prompt_token_count"] == 1400


@EVERY_SDK
async def test_usage_is_normalised_and_no_rejected_parameter_is_sent(name, model):
    model.script["agent"] = [Reply("Hi.", usage=(1000, 400, 50))]
    reply = await generate(name, model_prices={name: "2/0.5/10"})
    [entry], [request] = logged(), model.requests
    assert (reply.text, entry.usage, entry.cost) == ("Hi.", Usage(1000, 400, 50), 2_700_000)
    assert (entry.held_usd, entry.held_tokens, entry.detail["model"]) == (0, 0, "served-model")
    assert not any(word in request.body.lower() for word in (b"temperature", b"top_p", b"stop", b"budget"))


@EVERY_SDK
async def test_each_try_is_an_entry_and_a_retry_delay_is_honoured(name, model, waits):
    delay = {"error": {"code": 429, "details": [{"retryDelay": "7s"}]}}
    limited = Response(delay, 429, {} if name.startswith("gemini") else {"Retry-After": "7"})
    model.script["agent"] = [limited, Response("<html>Busy", 503), "Hi."]
    assert (await generate(name)).text == "Hi."
    assert [(entry.state, entry.cost > 0) for entry in logged()] == [("failed", False)] * 2 + [("done", True)]
    assert len(model.requests) == 3 and waits[0] == 7


@EVERY_SDK
@pytest.mark.parametrize("answer, unknown", [(Response({}, 500), 0), (HANG_UP, 3), (Response("garbage"), 3)])
async def test_a_provider_that_stays_down_gets_three_requests(name, answer, unknown, model, waits):
    model.script["agent"] = [answer]
    with pytest.raises(ServiceError):
        await generate(name)
    assert (len(model.requests), len(logged()), costs()["unpriced"]) == (3, 3, unknown)


@EVERY_SDK
async def test_a_bad_key_is_not_retried_or_repeated(name, model):
    key = f"{name.partition(':')[0]}-test-key"
    status = 400 if name.startswith("gemini") else 401
    model.script["agent"] = [Response({"error": {"message": f"API_KEY_INVALID {key}"}}, status)]
    with pytest.raises(ServiceError, match="rejected the key") as caught:
        await generate(name)
    assert len(model.requests) == 1 and key not in str(caught.value) + logged()[0].note


@EVERY_SDK
@pytest.mark.parametrize("ending", ["stop", "length", "blocked"])
async def test_a_reply_with_no_text_is_still_paid_for(name, ending, model):
    model.script["agent"] = [Reply("", ending, (100, 0, 20))]
    reply = await generate(name)
    assert (reply.text, reply.cut_off, bool(reply.blocked)) == ("", ending == "length", ending == "blocked")
    assert costs()["tokens"] == {"input": 100, "cached": 0, "output": 20} and costs()["usd"]["tokens"] > 0


@EVERY_SDK
async def test_missing_usage_is_unknown_and_its_worst_case_stays_held(name, model):
    model.script["agent"] = [Reply("Hi.", usage=None)]
    assert (await generate(name)).text == "Hi."
    [entry] = logged()
    assert entry.cost is None and entry.held_usd > 0 and entry.held_tokens > 8192


@EVERY_SDK
async def test_a_request_that_hangs_is_timed_out_and_unknown(name, model):
    model.script["agent"] = [model.hang, "Hi."]
    assert (await generate(name, model_timeout="4s")).text == "Hi."
    assert (logged()[0].state, logged()[0].cost) == ("cancelled", None)


async def test_gemini_does_not_continue_by_itself(model):
    model.script["agent"] = [Reply("Half", "continuation"), "Rest"]
    assert (await generate(MODELS["gemini"])).cut_off and len(model.requests) == 1


async def test_gemini_runs_on_vertex(model, monkeypatch):
    monkeypatch.setenv("GOOGLE_GENAI_USE_VERTEXAI", "true")
    await generate(MODELS["gemini"])
    assert "/publishers/google/models/gemini-3.8-flash:" in model.requests[0].path


async def test_ollama_is_free_gets_its_own_parameters_and_no_key(model):
    await generate("ollama:qwen3:8b", budget="usd=0")
    [request] = model.requests
    assert (request.json["model"], request.json["max_tokens"], logged()[0].cost) == ("qwen3:8b", 8192, 0)
    assert "openai-test-key" not in request.headers["Authorization"]


async def test_openrouter_states_its_cost_and_hides_errors_in_a_200(model, waits):
    usage = {"prompt_tokens": 5, "completion_tokens": 5, "cost": 0.0123}
    model.queue = [{"error": {"code": 502}}, {"choices": [{"message": {"content": "Hi."}}], "usage": usage}]
    await generate("openai:vendor/some-model")
    assert [entry.cost for entry in logged()] == [0, 12_300_000]


async def test_cache_writes_are_priced_at_their_own_rate(model):
    model.script["agent"] = [Reply("Hi.", usage=(0, 0, 0, 1_000_000))]
    await generate(CLAUDE)
    assert (costs()["tokens"]["input"], costs()["usd"]["tokens"]) == (1_000_000, 2.5)


@pytest.mark.parametrize("budget, cap", [("tokens=1122", 1000), ("usd=0.010122", 1000), ("usd=1", 8192)])
async def test_the_output_cap_shrinks_to_fit(budget, cap, model):
    await generate(CLAUDE, budget=budget, model_prices={CLAUDE: "1/1/10/1"})  # The input's bound is 122.
    assert model.prompts["agent"][0].max_output == cap


async def test_a_call_whose_worst_case_does_not_fit_is_never_sent(model):
    with pytest.raises(OverBudgetError):
        await generate(CLAUDE, budget="tokens=300")
    assert model.requests == [] and logged()[0].state == "refused"


@pytest.mark.parametrize("cap", ["budget", "daily", "monthly"])
async def test_with_refuse_an_unknown_price_is_refused_under_a_cap_that_someone_set(cap, model):
    with pytest.raises(ConfigError, match="--model-prices gemini:made-up="):
        await generate("gemini:made-up", unknown_price="refuse", **{cap: "usd=1"})
    assert model.requests == []


async def test_with_refuse_an_unknown_price_runs_with_a_warning_under_the_default_cap(model, caplog):
    await generate("gemini:made-up", unknown_price="refuse")
    assert costs()["unpriced"] == 1 and "no known price" in caplog.text


async def test_a_new_model_is_charged_a_provisional_price_with_a_warning(model, caplog):
    await generate("gemini:gemini-5-flash", budget="usd=1")
    [entry] = logged()
    assert entry.cost > 0 and entry.detail["priced_by"] == "provisional" and "provisional" in caplog.text


@pytest.mark.parametrize("day, nanos", [("2025-11-01", 1_140_375_000), ("2026-12-21", 528_975_000)])
def test_the_papers_mean_question_is_priced_exactly_on_its_date(day, nanos):
    at = int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() * 1000)
    assert (
        100 * ModelPricing("gemini:gemini-2.5-pro", PriceSources()).quote(Usage(3210, 3930, 690), at).cost
        == nanos
    )


async def test_ten_of_the_papers_mean_questions_come_to_its_unified_cost():
    usage = {"model": "paper", "input": 3_210_000, "cached": 3_930_000, "output": 690_000}
    flags = {"budget": "off", "daily": "off", "prices": "paper", "model_prices": "paper=1.25/0.125/10"}
    async with connect(**flags) as client:
        await call(client, "budget", {"bats/usage": usage})
    price = partial(price_of, load_settings(flags).prices)
    assert (costs()["usd"]["tokens"], 873 * price("search") + 136 * price("browse")) == (
        11.40375,
        1_009_000_000,
    )


def test_only_a_gemini_key_chooses_a_model(model, monkeypatch):
    assert load_settings({}).model_of("plan") == "gemini:gemini-3.8-flash"
    monkeypatch.delenv("GEMINI_API_KEY")
    assert load_settings({}).model_of("plan") == "none"
