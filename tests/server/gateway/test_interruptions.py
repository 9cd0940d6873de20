"""Streams that break, what they cost, and freeing what they hold."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.fakes.dialects import Said
from tests.fakes.loopback import Response
from tests.fakes.provider import INPUT_NANOS, OUTPUT_NANOS
from tests.fakes.sdk_agents import AGENTS
from tests.server.gateway.support import (
    PLAIN_REQUESTS,
    adjustable_clock,
    assert_the_bill_is_what_was_served,
    gateway,
    hang_up,
    post,
)
from tests.support import cli, costs, logged

LONG_TASK = [{"role": "user", "content": "word " * 8_000}]


def a_long_reply(_):
    return Said("word " * 500, output=5000)


def pausing(provider, has_stopped=None):
    """Sends the first event, and then only pings."""

    def deliver(chunks):
        try:
            yield chunks[0]
            while not provider.released.wait(0.01):
                yield b"\n"
        finally:
            has_stopped and has_stopped.set()

    return deliver


def breaking_off(chunks):
    yield chunks[0]
    raise ConnectionError


@pytest.mark.parametrize("wire", AGENTS)
def test_an_error_before_any_output_costs_nothing_and_is_no_turn(wire, provider):
    provider.policy = lambda seen: Said(error="rate_limit_exceeded")
    with gateway() as url:
        assert "Try again." in post(url, wire).text
    assert [(entry.state, entry.demand) for entry in logged()] == [("failed", {})]


def test_a_hang_up_stops_the_provider_and_books_the_input_and_a_little_output(provider):
    has_stopped = threading.Event()
    provider.policy, provider.deliver = a_long_reply, pausing(provider, has_stopped)
    with adjustable_clock(), gateway() as url:
        hang_up(url, messages=LONG_TASK)
        assert has_stopped.wait(30)
    [entry] = logged()
    assert entry.usage.input == provider.served["input"] and entry.state == "cancelled"
    assert entry.cost == entry.usage.input * INPUT_NANOS + OUTPUT_NANOS
    assert entry.held_usd == entry.detail["estimate"] * OUTPUT_NANOS
    assert provider.served["nanos"] <= entry.demand["usd"] < provider.served["nanos"] + 2500 * OUTPUT_NANOS


def test_the_estimate_grows_with_the_time_that_the_model_had(provider):
    with adjustable_clock() as skip, gateway() as url:
        provider.deliver = pausing(provider)
        path, body = PLAIN_REQUESTS["messages"]
        with httpx.stream("POST", url + path, json=body) as reply:
            chunks = reply.iter_raw()
            next(chunks)
            skip(60)
    assert 12_000 < logged()[0].detail["estimate"] < 15_000


def test_a_hang_up_before_the_first_event_waits_for_the_input(provider):
    has_gone = threading.Event()
    provider.policy = lambda seen: has_gone.wait(30) and a_long_reply(seen)
    provider.deliver = pausing(provider)
    path, body = PLAIN_REQUESTS["messages"]
    with gateway() as url:
        with pytest.raises(httpx.ReadTimeout):
            httpx.post(url + path, json=body | {"messages": LONG_TASK}, timeout=httpx.Timeout(30, read=1))
        provider.wait_for(1)
        has_gone.set()
    assert logged()[0].usage.input == provider.served["input"] > 0


@pytest.mark.parametrize("wire", AGENTS)
def test_a_dropped_stream_breaks_for_the_client_too_and_counts_at_least_its_bill(wire, provider):
    provider.policy, provider.deliver = (
        (lambda seen: Said("Hello.", [("id", "work", {})], 5000)),
        breaking_off,
    )
    with gateway() as url, pytest.raises(httpx.RemoteProtocolError):
        post(url, wire)
    [entry] = logged()
    assert entry.state == "cancelled" and entry.demand["usd"] >= provider.served["nanos"]
    # Google writes on, and bills, whether or not anyone is reading.
    assert (entry.demand["usd"] > 0.5e9) == (wire == "gemini")


def test_a_reply_that_is_billed_whole_is_read_to_its_end(provider):
    has_gone = threading.Event()

    def the_rest_later(chunks):
        yield chunks[0]
        assert has_gone.wait(30)
        yield from chunks[1:]

    provider.policy, provider.deliver = (lambda seen: Said("Hello.", [("id", "work", {})])), the_rest_later
    with gateway("usd=2,calls=5") as url:
        hang_up(url, "gemini")
        threading.Timer(0.5, has_gone.set).start()
    assert_the_bill_is_what_was_served(provider)
    assert costs()["held_usd"] == 0 and "calls" not in costs()["calls"]


def test_an_error_after_some_output_is_settled_like_a_hang_up(provider):
    def overloaded(chunks):
        yield from chunks[:-2]
        yield b'event: error\ndata: {"type": "error", "error": {"type": "overloaded_error"}}\n\n'

    provider.policy, provider.deliver = (lambda seen: Said("word " * 1000, output=1200)), overloaded
    with gateway() as url:
        post(url)
    [entry] = logged()
    assert provider.served["nanos"] <= entry.demand["usd"] < 0.1e9 and entry.usage.input


def test_every_hold_is_named_and_can_be_released_and_known_costs_stay(provider):
    provider.policy, provider.deliver = a_long_reply, pausing(provider)
    provider.queue = [Response("Gateway timeout", 504), {"id": "a reply with no usage"}]
    with gateway("off", session="monday", daily="usd=2") as url:
        post(url, max_tokens=40_000), post(url, max_tokens=40_000, stream=False)
    with gateway("off", session="tuesday", daily="usd=2") as url:
        hang_up(url, messages=LONG_TASK)
    known = costs()["usd"]["total"]
    with gateway("off", session="wednesday", daily="usd=1.5") as url:
        assert "`bats-mcp sessions release --all`" in post(url).text
        assert "sessions release --all" in cli("costs").stdout
        assert json.loads(cli("status", "--json").stdout)["spent_usd"]["daily"] == known > 0
        assert "released 3" in cli("sessions", "release", "--all").stdout
        assert (costs()["usd"]["total"], costs()["held_usd"]) == (known, 0)
        assert post(url, stream=False).status_code == 200


def test_releasing_leaves_a_live_request_alone(provider):
    provider.deliver = pausing(provider)
    with gateway() as url, ThreadPoolExecutor(1) as pool:
        pool.submit(post, url)
        provider.wait_for(1)
        said = cli("sessions", "release", "job").stdout
        assert "nothing to release" in said and "still running" in said and logged()[0].state == "reserved"
        provider.released.set()
