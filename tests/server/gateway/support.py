"""A real gateway in this process, in front of the `provider` fixture."""

import time
from contextlib import contextmanager
from unittest.mock import patch

import httpx

from bats_server.gateway.embedded import EmbeddedGateway
from bats_server.gateway.routing import routes_in_the_environment
from bats_server.settings import Settings, load_settings
from tests.fakes.provider import PRICES
from tests.fakes.sdk_agents import MODELS
from tests.support import costs

MODEL_PRICES = ",".join(f"{model}={PRICES}" for model in MODELS.values())
HELLO = [{"role": "user", "content": "Hello."}]
TOOL = {"name": "work", "input_schema": {}}
PLAIN_REQUESTS = {
    "messages": (
        "/anthropic/v1/messages",
        {"model": MODELS["messages"], "max_tokens": 128_000, "messages": HELLO, "stream": True},
    ),
    "chat": ("/openai/v1/chat/completions", {"model": MODELS["chat"], "messages": HELLO, "stream": True}),
    "responses": ("/openai/v1/responses", {"model": MODELS["responses"], "input": HELLO, "stream": True}),
    "gemini": (
        f"/gemini/v1beta/models/{MODELS['gemini']}:streamGenerateContent?alt=sse",
        {"contents": [{"role": "user", "parts": [{"text": "Hello."}]}]},
    ),
}

USUAL_TIER = {
    "messages": {"inference_geo": "global"},
    "chat": {"service_tier": "default"},
    "responses": {"service_tier": "default"},
    "gemini": {},
}
"""Without these, a first request is reserved for the dearest tier that an account can default to."""


@contextmanager
def gateway(budget="usd=2", **flags):
    """Serve a gateway, and yield its address."""
    given = {"budget": budget, "daily": "off", "session": "job", "model_prices": MODEL_PRICES} | flags
    private = EmbeddedGateway()
    with private.serving(load_settings(given, Settings(budget={})), routes_in_the_environment()):
        yield private.url


def post(url, wire="messages", headers=None, **fields):
    path, body = PLAIN_REQUESTS[wire]
    return httpx.post(url + path, json=body | fields, headers=headers, timeout=60, verify=False)


def hang_up(url, wire="messages", headers=None, **fields):
    """Send a request, and go away at the first bytes of its reply."""
    path, body = PLAIN_REQUESTS[wire]
    with httpx.stream("POST", url + path, json=body | fields, headers=headers, timeout=60) as reply:
        next(reply.iter_raw())


@contextmanager
def adjustable_clock():
    """Yield a function that moves the wall clock of this process on by some seconds."""
    real, skipped = time.time_ns, []
    with patch("time.time_ns", lambda: real() + sum(skipped) * 10**9):
        yield skipped.append


def assert_the_bill_is_what_was_served(provider):
    bill, served = costs(), provider.served
    assert bill["tokens"] == {kind: served[kind] for kind in ("input", "cached", "output")}
    assert (round(bill["usd"]["tokens"] * 10**9), bill["unpriced"]) == (served["nanos"], 0)
