"""What a host's plugin is told, and how a person's choice reaches the next step."""

import re
import shlex

import httpx
import pytest
from anthropic import APIStatusError

from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, never_stops
from tests.fakes.sdk_agents import Messages
from tests.server.gateway.support import TOOL, adjustable_clock, gateway, post
from tests.support import cli, costs

CLAUDE = {"x-claude-code-session-id": "talk", "x-claude-code-request-class": "main"}


def screen(url, **query):
    return httpx.get(f"{url}/screen", params={"conversation": "talk", **query}).json()


def claude(url, words=2000):
    return Messages(url, task="word " * words, result="line " * 1500, headers=CLAUDE)


def step(url, agent, mode="ask"):
    """Takes a step as the plugin does, and returns the question that came in its place, if one did."""
    screen(url, mode=mode)
    try:
        agent.step()
    except APIStatusError:
        return screen(url)["question"]
    return None


def work_until_asked(url, agent):
    return next(filter(None, (step(url, agent) for _ in range(200))))


def say_yes(question):
    for arguments in question["arguments"]:
        assert cli("sessions", "add", *arguments).returncode == 0


@pytest.mark.parametrize(
    "budget, daily, label",
    [
        ("usd=0.4", "off", r"Add \$\d\.\d\d"),
        ("usd=9", "usd=0.4", r"Add \$\S+ to today's cap"),
        ("usd=0.4", "usd=0.5", r"Add \$\S+"),
        ("calls=4", "off", "Add 10 calls"),
    ],
)
def test_a_yes_buys_five_warm_turns_whichever_limit_was_in_the_way(budget, daily, label, provider):
    with gateway(budget, daily=daily) as url:
        question = work_until_asked(url, agent := claude(url))
        asked_at = len(provider.seen)
        assert re.fullmatch(label, question["add"]) and "last warning: your" not in provider.seen[-1].text
        say_yes(question)
        work_until_asked(url, agent)
    assert len(provider.seen) >= asked_at + 5 and costs()["refused"] == 0
    assert all(seen.can_call and seen.cached > seen.written for seen in provider.seen[asked_at:])


@pytest.mark.parametrize("heeds", [True, False])
def test_finish_now_ends_within_two_turns_and_says_why(heeds, provider):
    provider.policy = lambda seen: (
        Said(ANSWER) if heeds and "last warning: your" in seen.text else never_stops(seen)
    )
    with gateway("usd=0.4") as url:
        question = work_until_asked(url, agent := claude(url))
        step(url, agent, question["mode"])
        if not heeds:
            step(url, agent, question["then"])
        notice = screen(url)["notice"]
    assert (agent.calls, provider.seen[-1].can_call) == ([], heeds)
    assert notice.startswith(
        f"Stopped early: the budget has ${0.4 - costs()['usd']['total']:.2f} of $0.40 left"
    )
    assert cli(*shlex.split(notice.split("`")[1])[1:]).returncode == 0


def test_a_cold_resume_that_would_take_most_of_the_budget_is_asked_about_once(provider):
    with adjustable_clock() as skip, gateway("usd=1.5") as url:
        agent = claude(url, words=90_000)
        assert step(url, agent) is None
        skip(600)
        question = step(url, agent)
        assert len(provider.seen) == 1 and "left the cache, so one turn can cost $0.58" in question["text"]
        assert step(url, agent, question["mode"]) is None and len(provider.seen) == 2


def test_a_plugin_that_has_gone_blocks_one_request_at_most(provider):
    with gateway("usd=0.4") as url:
        work_until_asked(url, agent := claude(url))
        assert agent.run() == ANSWER


def test_the_line_counts_down_and_a_subagent_is_never_asked_about(provider):
    with gateway("usd=1") as url:
        agent, lines = claude(url), []
        while not step(url, agent):
            lines.append(screen(url)["line"])
        screen(url, mode="finish")
        post(url, headers=CLAUDE | {"x-claude-code-request-class": "subagent"}, tools=[TOOL])
    estimates = [
        int(re.fullmatch(r"\$0\.\d\d of \$1\.00 used · about (\d+) turns? left", line)[1])
        for line in lines[2:]
    ]
    assert all(abs(estimate - len(estimates[place:]) - 1) <= 3 for place, estimate in enumerate(estimates))
    assert provider.seen[-1].can_call


def test_one_refused_prompt_counts_once(provider):
    with gateway("usd=0") as url:
        for words in ("First.", "Second."):
            post(url, headers=CLAUDE | {"x-claude-code-request-class": "auxiliary"})
            for is_streamed in (True, False):
                messages = [{"role": "user", "content": words}]
                refusal = post(url, headers=CLAUDE, tools=[TOOL], messages=messages, stream=is_streamed)
    assert costs()["refused"] == 2 and "Do not retry" not in refusal.text
