"""A model that the price table lacks, from its first request to its real price."""

import re
import shlex
import sys

from tests.fakes import sdk_agents
from tests.fakes.dialects import Said
from tests.fakes.price_feed import NEW_MODEL, price_feed
from tests.server.gateway.support import assert_the_bill_is_what_was_served, gateway, post
from tests.support import cli, costs, logged

CACHED = {"model": NEW_MODEL, "cache_control": {"type": "ephemeral"}}


def test_the_feed_prices_it_before_its_first_request(provider):
    with price_feed() as feed, gateway(price_feed=feed.url) as url:
        assert [post(url, **CACHED).status_code for _ in range(2)] == [200, 200]
    assert_the_bill_is_what_was_served(provider)
    assert len(feed.requests) == 1 and "provisional_usd" not in costs()


def test_the_remedy_in_costs_prices_provisional_entries_again_and_the_caps_follow(provider):
    with gateway() as url:
        post(url, **CACHED)
    said = cli("costs").stdout
    assert "provisional" in said and round(costs()["usd"]["total"] * 1e9) == 2 * provider.served["nanos"]
    remedy = shlex.split(re.search(r"--model-prices \S+", said)[0])
    assert "provisional" not in cli("costs", *remedy).stdout
    assert_the_bill_is_what_was_served(provider)
    assert f"usd ${provider.served['nanos'] / 1e9:.4f}" in cli("sessions", "list").stdout


def test_a_later_answer_of_the_feed_prices_them_again(provider):
    with gateway() as url:
        post(url, **CACHED)
    with price_feed() as feed:
        cli("costs", "--price-feed", feed.url)
    assert_the_bill_is_what_was_served(provider)
    assert logged()[0].detail["priced_by"] == f"price feed {NEW_MODEL}"


def test_the_receipt_names_the_provisional_price_a_cut_reply_and_a_top_up(provider):
    provider.policy = lambda seen: Said("Long.", output=10**6)
    script = f"import sdk_agents; sdk_agents.Messages(model={NEW_MODEL!r}).run()"
    folder = sdk_agents.__file__.removesuffix("sdk_agents.py")
    flags = ("--session", "job", "--budget", "usd=0.05")
    said = cli("run", *flags, "--", sys.executable, "-c", script, cwd=folder).stderr
    assert "is at a provisional price" in said and "Our cap cut off the reply of 20" in said
    add = shlex.split(re.search(r"`bats-mcp (sessions add .*?)`", said)[1])
    assert cli(*add).returncode == 0
    assert "capped at usd=0.55; so far it has used usd $0.0" in cli("run", *flags, "--", "true").stderr
