"""`--top-up`: only the yes of the host's person adds budget."""

import sys

import anyio
import pytest
from mcp import Client
from mcp_types import ElicitResult

from bats_server.ledger.opening import open_ledger
from bats_server.mcp_server.app import build_server
from bats_server.settings import load_settings
from tests.server.proxy.test_proxied_servers import ROUGH
from tests.support import call, spawn, text, used

EITHER_ERA = pytest.mark.parametrize("mode", ["auto", "legacy"])
YES = ElicitResult(action="accept", content={"add": True})


class Person:
    def __init__(self, reply):
        self.reply, self.asked = reply, []

    async def __call__(self, _, question):
        self.asked.append(question.message)
        return self.reply


def hosted(person, mode="auto", **flags):
    settings = load_settings({"budget": "search=1", "top_up": "search=2", **flags})
    return Client(build_server(settings, open_ledger(settings)), mode=mode, elicitation_callback=person)


@EITHER_ERA
async def test_a_yes_adds_the_offer_and_the_refused_call_goes_through(mode, serper):
    async with hosted(person := Person(YES), mode) as client:
        assert "Not run" in text(await call(client, "search", query=["a", "b"])) and not person.asked
        result = await call(client, "search", query="b")
    assert "Query Budget Used: 2, Query Budget Remaining: 1" in text(result) and len(serper.requests) == 2
    assert len(person.asked) == 1 and "Add search=2?" in person.asked[0]


@EITHER_ERA
@pytest.mark.parametrize(
    "reply",
    [
        ElicitResult(action="decline"),
        ElicitResult(action="cancel"),
        ElicitResult(action="accept", content={"add": False}),
    ],
)
async def test_a_no_adds_nothing_and_is_not_asked_again(reply, mode):
    async with hosted(person := Person(reply), mode, budget="search=0") as client:
        results = [await call(client, "search", query="a") for _ in range(2)]
    assert all(each.is_error and "sessions add" in text(each) for each in results) and len(person.asked) == 1


@pytest.mark.parametrize(
    "flags, meta",
    [
        ({"top_up": "off"}, None),
        ({"daily": "search=1"}, None),
        ({"top_up": "browse=5"}, None),
        ({}, {"bats/limits": "search=1"}),
    ],
)
async def test_nobody_is_asked_where_a_yes_could_not_help(flags, meta):
    async with hosted(person := Person(YES), **flags) as client:
        results = [await call(client, "search", meta, query=query) for query in "ab"]
    assert results[1].is_error and not person.asked


async def test_the_account_cap_binds_what_was_added():
    async with hosted(Person(YES), daily="search=2") as client:
        await call(client, "search", query="a")
        assert used(await call(client, "search", query=["b", "c"])) == 2


async def test_a_host_without_elicitation_gets_the_usual_refusal():
    async with hosted(None, budget="search=0") as client:
        assert "sessions add" in text(await call(client, "search", query="a"))


async def test_a_yes_cannot_be_forged_or_replayed():
    async with hosted(Person(YES), budget="search=0", top_up="search=1") as client:
        asked = await client.session.call_tool("search", {"query": "a"}, allow_input_required=True)
        results = [
            await client.call_tool(
                "search", {"query": "a"}, request_state=state, input_responses={"top_up": YES}
            )
            for state in ("top-up:guess", asked.request_state, asked.request_state)
        ]
    assert [each.is_error for each in results] == [True, False, True]


async def test_calls_that_are_refused_side_by_side_share_one_question():
    async def slow_yes(*question):
        await anyio.sleep(0.5)
        return await person(*question)

    person = Person(YES)
    async with hosted(slow_yes, "legacy", budget="search=0") as client:
        async with anyio.create_task_group() as group:
            for query in "ab":
                group.start_soon(client.call_tool, "search", {"query": query})
        assert (used(await call(client, "budget")), len(person.asked)) == (2, 1)


@EITHER_ERA
async def test_the_proxy_asks_too(mode):
    command = ["proxy", "--budget", "total=0", "--top-up", "total=1", "--", sys.executable, ROUGH]
    async with spawn(*command, mode=mode, elicitation_callback=Person(YES)) as client:
        assert used(await call(client, "say", result="{}"), "total") == 1
