"""Servers that behave as real vendors do, rather than as the wire format says."""

import random
import sqlite3
import threading
from contextlib import aclosing, closing, contextmanager, suppress
from dataclasses import replace

import anyio
import pytest

from bats_server.errors import BatsError
from bats_server.ledger import sqlite
from bats_server.ledger.opening import open_ledger
from bats_server.ledger.sessions import Caller
from bats_server.metering.meter import Meter
from bats_server.models.bounds import InputBounds, parts_of_request
from bats_server.models.metered import MeteredModel
from bats_server.models.model import Message, Request
from bats_server.models.openai import ollama_url
from bats_server.net.retries import ServiceError
from bats_server.settings import load_settings
from tests.fakes import vendors
from tests.fakes.loopback import Response
from tests.fakes.models import MODELS, answer, search
from tests.fakes.vendors import PRICES, BreakpointCache, Vendor, VendorServer
from tests.server.models.test_models import generate
from tests.support import call, connect, costs, logged, run_agent, text

NAME = "openai:some-model"
PRICED = {"model": NAME, "model_prices": {NAME: PRICES}}


@pytest.fixture
def serving(monkeypatch):
    @contextmanager
    def serve(vendor):
        with VendorServer(vendor) as server:
            monkeypatch.setenv("OPENAI_BASE_URL", server.url)
            monkeypatch.setenv("OPENAI_API_KEY", "openai-test-key")
            yield server

    return serve


def bill():
    spent = costs()
    return {
        "input": spent["tokens"]["input"],
        "output": spent["tokens"]["output"],
        "nanos": round(spent["usd"]["total"] * 10**9),
    }


@pytest.mark.parametrize("name", ["DEEPSEEK", "MISTRAL", "OPENAI_REASONING", "XAI", "OPENROUTER_BYOK"])
async def test_the_cap_holds_and_the_bill_is_the_vendors(name, serving):
    with serving(getattr(vendors, name)) as server:
        async with connect(budget="usd=0.02", thinking="low", **PRICED) as client:
            results = [await call(client, "plan", question=f"Which port {n}?") for n in range(8)]
    assert "Find candidates" in text(results[0]) and results[-1].is_error
    assert bill() == server.served and 10_000_000 < server.served["nanos"] <= 20_000_000


@pytest.mark.parametrize(
    "vendor, said",
    [
        (Vendor(obeys=(), wants_to_write=3000), "wrote 3000 tokens under an output cap of 500"),
        (Vendor(states_cost="credits", markup=6, wants_to_write=500), "charged $0.03"),
    ],
)
async def test_an_overrun_is_told_and_reserved_for_by_the_next_process(vendor, said, serving, caplog):
    with serving(vendor) as server:
        for _ in range(6):
            with suppress(BatsError):
                await generate(NAME, budget="usd=0.10", max_output=500, model_prices={NAME: PRICES})
    assert said in caplog.text and said in logged()[0].note
    assert bill() == server.served and 60_000_000 < server.served["nanos"] <= 100_000_000


async def test_a_model_taken_for_free_is_capped_once_it_states_a_cost(serving, monkeypatch):
    with serving(vendors.OPENROUTER_BYOK) as server:
        monkeypatch.delenv("OPENAI_API_KEY")
        for _ in range(10):
            with suppress(BatsError):
                await generate(NAME, budget="usd=0.02")
    assert bill() == server.served and 0 < server.served["nanos"] <= 20_000_000


@pytest.mark.parametrize("seed", range(6))
async def test_the_ledger_equals_what_was_served_whatever_happens(seed, serving, home, monkeypatch, waits):
    dice = random.Random(seed)
    vendor = replace(
        dice.choice([vendors.DEEPSEEK, vendors.MISTRAL, vendors.OPENAI_REASONING]),
        wants_to_write=dice.randint(1, 3000),
        reasoning_apart=dice.random() < 0.5,
        states_cost=dice.choice(["", "credits", "byok", "ticks"]),
    )
    settings = load_settings({"budget": "usd=0.25", "session": "job", "max_output": 2000, **PRICED})
    meter, outages = Meter(settings, open_ledger(settings)), [n % 4 == 0 for n in range(40)]
    dice.shuffle(outages)
    await meter.open_session(Caller(settings.local_account))
    blocker, blocking = (
        sqlite3.connect(home / "ledger.db", isolation_level=None, check_same_thread=False),
        threading.Lock(),
    )

    def lock_the_ledger():
        with blocking:
            if outages.pop() and not blocker.in_transaction:
                blocker.execute("BEGIN IMMEDIATE")

    async def work(model, sizes):
        for size in sizes:
            with suppress(BatsError):
                await model.generate(
                    await meter.open_session(Caller(settings.local_account)), "agent", Request.of("x" * size)
                )
            await anyio.to_thread.run_sync(unlock)

    def unlock():
        with blocking:
            blocker.rollback()

    with serving(vendor) as server, closing(blocker), monkeypatch.context() as patch:
        patch.setattr(sqlite, "BUSY_SECONDS", 0.05)
        server.before_replying = lock_the_ledger
        server.queue = [Response({}, dice.choice([429, 500, 503])) for _ in range(dice.randint(0, 3))]
        async with aclosing(MeteredModel(NAME, settings)) as model, anyio.create_task_group() as group:
            for _ in range(dice.randint(2, 6)):
                group.start_soon(work, model, [dice.randint(1, 9000) for _ in range(6)])
    await Meter(settings, open_ledger(settings)).open_session(Caller(settings.local_account))
    assert bill() == server.served and 0 < server.served["nanos"] <= 250_000_000
    assert costs()["held_usd"] == 0


async def test_current_openai_models_read_the_cache_that_they_write(model):
    model.script["agent"] = [*(search(f"query {n}") for n in range(12)), answer("Kiel")]
    await run_agent(model="openai:gpt-6.2-sol")
    cache = BreakpointCache()
    for request in model.requests:
        cache.see(request.json)
    assert cache.tokens["read"] > 4 * cache.tokens["written"] > 0


def test_a_request_is_bounded_by_an_earlier_one_and_its_new_bytes():
    bounds, opening = InputBounds(), Message("user", "x" * 40_000)
    bounds.remember(parts_of_request(Request((opening, Message("user", "to be rewritten")))), 10_000)

    def bound(*messages):
        return bounds.of(parts_of_request(Request(messages))).tokens

    assert bound(opening, Message("user", "é" * 100)) == 10_000 + 200 + 8
    assert bound(opening, opening) > 50_000
    assert bound(Message("user", "other")) < 200


@pytest.mark.parametrize("name", [MODELS["gemini"], MODELS["anthropic"], "openai:gpt-6.2-sol"])
@pytest.mark.parametrize("budget, counts", [("tokens=15k", 1), ("tokens=100k", 0)])
async def test_the_provider_counts_only_a_request_that_would_not_fit(name, budget, counts, model):
    await generate(name, "word " * 8000, budget=budget)
    assert len(model.counted) == counts and logged()[0].state == "done"


@pytest.mark.parametrize("status, tries", [(429, 2), (404, 1)])
async def test_counting_is_given_up_only_where_there_is_no_such_endpoint(status, tries, model):
    settings = load_settings({"budget": "tokens=15k"})
    session = await Meter(settings, open_ledger(settings)).open_session(Caller(settings.local_account))
    model.routes["/v1/messages/count_tokens"] = Response({"error": {"message": "No."}}, status)
    async with aclosing(MeteredModel(MODELS["anthropic"], settings)) as metered:
        for _ in range(2):
            assert not await metered.can_afford(session, Request.of("word " * 8000), 256)
    assert len(model.requests) == tries


async def test_an_effort_that_is_rejected_is_left_out(model):
    model.queue = [Response({"error": {"message": "This model does not support the effort parameter."}}, 400)]
    await generate(MODELS["anthropic"], thinking="low")
    assert ["output_config" in request.json for request in model.requests] == [True, False]


async def test_a_gateways_timeout_may_have_been_billed(model, waits):
    model.queue = [Response("", 524)]
    await generate(MODELS["openai"])
    assert costs()["unpriced"] == 1 and costs()["held_usd"] > 0


async def test_a_daily_quota_is_final_and_named(model):
    details = [{"violations": [{"quotaId": "RequestsPerDayPerProject"}]}]
    model.queue = [Response({"error": {"code": 429, "message": "Quota exceeded.", "details": details}}, 429)]
    with pytest.raises(ServiceError, match=r"RequestsPerDayPerProject\): Quota exceeded\.$"):
        await generate(MODELS["gemini"])
    assert len(model.requests) == 1


async def test_geminis_aliases_use_the_version_that_has_them(model):
    await generate("gemini:gemini-flash-latest")
    assert model.requests[0].path.startswith("/v1beta/")


async def test_on_vertex_a_project_outranks_a_gemini_key(model, monkeypatch):
    for name, value in (
        ("GENAI_USE_VERTEXAI", "1"),
        ("CLOUD_PROJECT", "tides"),
        ("CLOUD_LOCATION", "europe-west4"),
    ):
        monkeypatch.setenv(f"GOOGLE_{name}", value)
    from google.oauth2.credentials import Credentials

    monkeypatch.setattr("google.auth.default", lambda **_: (Credentials("a-token"), "tides"))
    await generate(MODELS["gemini"])
    [request] = model.requests
    assert (
        "/projects/tides/locations/europe-west4/" in request.path and "x-goog-api-key" not in request.headers
    )


@pytest.mark.parametrize(
    "setting, url",
    [
        ("", "http://127.0.0.1:11434/v1"),
        (":8080", "http://127.0.0.1:8080/v1"),
        ("0.0.0.0", "http://127.0.0.1:11434/v1"),
        ("[::1]", "http://[::1]:11434/v1"),
        ("https://gpu.example.org/llm/v1/", "https://gpu.example.org:443/llm/v1"),
    ],
)
def test_ollama_host_is_read_as_ollama_reads_it(setting, url):
    assert ollama_url(setting) == url


@pytest.mark.parametrize("flags, is_served", [({}, False), ({"model_timeout": "2m"}, True)])
async def test_a_timeout_that_a_person_sets_lets_a_tool_think_longer(flags, is_served, model, monkeypatch):
    monkeypatch.setattr("bats_server.mcp_server.app.CALL_SECONDS", 0)
    async with connect(**flags) as client:
        assert ("Find candidates" in text(await call(client, "plan", question="Which port?"))) is is_served
