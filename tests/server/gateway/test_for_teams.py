"""`serve --http --gateway`."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from bats_server.ledger.keys import Key, add_key
from tests.fakes.loopback import Response
from tests.fakes.provider import ANSWER
from tests.fakes.sdk_agents import AGENTS
from tests.server.gateway.support import MODEL_PRICES, assert_the_bill_is_what_was_served, post
from tests.support import cli, costs, http_server, the_ledger


@contextmanager
def team_gateway(*flags):
    with http_server("serve", "--gateway", "--model-prices", MODEL_PRICES, *flags) as server:
        yield server.url.removesuffix("/mcp")


def new_key(name, **limits):
    with the_ledger() as ledger:
        return add_key(ledger, Key(name, **limits))


def test_a_key_in_the_vendors_header_is_swapped_for_the_servers(provider):
    key = new_key("crawler")
    with team_gateway() as url:
        for agent in AGENTS.values():
            agent(url, key=key).step()
        assert httpx.get(f"{url}/gemini/v1beta/models?key={key}&pageSize=5").status_code == 404
        provider.queue = [Response({"error": "anthropic-test-key is wrong"}, 401)]
        refusal = post(url, headers={"x-api-key": key}).text
        assert "test-key" not in refusal and "the gateway's own key, not yours" in refusal
        post(url, "responses", {"authorization": f"Bearer {key}", "chatgpt-account-id": "1"})
        sent = len(provider.requests)

        assert [post(url, headers=headers).status_code for headers in ({}, {"x-api-key": "bats_wrong"})] == [
            401
        ] * 2
        for stored in ("/openai/v1/files", "/openai/v1/models/%2E%2E"):
            assert httpx.get(url + stored, headers={"authorization": f"Bearer {key}"}).status_code == 402
    assert len(provider.requests) == sent and provider.seen[-1].asked.cap
    assert all(
        "-test-key" in str(each.headers) and key not in f"{each.headers}{each.target}"
        for each in provider.requests
    )
    assert [row["account"] for row in costs("account")["rows"]] == ["crawler"]


@pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
def test_workers_share_the_cap_the_queue_and_the_notes(engine, provider, request, monkeypatch):
    if engine == "postgresql":
        monkeypatch.setenv("BATS_DB", request.getfixturevalue("postgres").new_database())
    key = new_key("team", budget="calls=4", daily="usd=0.60")

    def work(wire):
        headers = {"connection": "close", "Bats-Session": wire}
        return AGENTS[wire](url, key=key, headers=headers).run()

    with team_gateway("--workers", "2") as url, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, AGENTS)) == [ANSWER] * 4
    assert (len(provider.seen), provider.broken_prefixes, costs()["refused"]) == (20, 0, 0)
    assert_the_bill_is_what_was_served(provider)


def test_the_gateway_is_only_there_when_it_is_asked_for(provider):
    assert "add --http" in cli("serve", "--gateway").stderr
    with http_server("serve") as server:
        assert post(server.url.removesuffix("/mcp")).status_code == 404
