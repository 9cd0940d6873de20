"""The loop against what real models and servers do: native calls, refusals, small windows, plain prose."""

import json

import pytest

from bats_clients.agents.strategy import compose
from tests.fakes import search as providers
from tests.fakes.documents import long_text
from tests.fakes.loopback import Response
from tests.fakes.models import MODELS, Reply, answer, search, use, verdict
from tests.support import cli, run_agent

pytestmark = pytest.mark.usefixtures("waits")
QUICK = compose(early_stop=True)


def refusal(message, status=400):
    return Response({"error": {"message": message}}, status)


def gemini_ending(reason, message=None):
    candidate = {"finishReason": reason, "finishMessage": message}
    return Response({"candidates": [candidate], "usageMetadata": {"promptTokenCount": 100}})


def asks_for_a_last_guess(prompt):
    return "No more tools" in prompt.messages[-1]


@pytest.mark.parametrize("name", MODELS.values())
@pytest.mark.parametrize("keep", [False, True])
async def test_each_vendors_rules_hold_through_dropping_compression_and_the_last_turn(name, keep, model):
    mixed = search("left") + use("shell", command="ls") + search("right")
    model.script |= {
        "agent": [
            *(f"<plan>- [x] {n + 1} Step</plan>" + search(f"topic{n}") for n in range(9)),
            *(mixed, "Hmm.", answer("Ulm"), search("a"), search("b"), answer("Kiel")),
        ],
        "verify": [verdict("CONTINUE", "The story so far."), verdict("SUCCESS")],
    }
    result = await run_agent(compose(keep_responses=keep), model=name, budget="search=13")
    prompts = model.prompts["agent"]
    assert (result.answer, result.verified, result.calls["search"]) == ("Kiel", True, 13)
    assert [each.may_call for each in prompts] == [True] * 14 + [False]
    assert all(said in prompts[10].messages[-1] for said in ("About left.", "not run", "About right."))
    assert ("About topic0." in prompts[10].text) == keep and "topic0" not in prompts[12].text
    assert "<tool_code>" not in prompts[10].text and '"topic3"' in model.prompts["verify"][0].text


@pytest.mark.parametrize("agent, keep", [("react", True), ("bats", True), ("bats", False)])
async def test_claude_gets_all_its_thinking_back_and_reads_only_the_newest_results(agent, keep, model):
    revised = "<plan>- [x] 1 Find candidates</plan>"
    model.script["agent"] = [search("a"), revised + search("b"), search("c") + search("d"), answer("Kiel")]
    await run_agent(compose(agent, keep_responses=keep, early_stop=True), model=MODELS["anthropic"])
    shown = model.prompts["agent"][-1].text
    assert max(request.body.count(b'"signature"') for request in model.requests) == 3
    assert [f"About {each}." in shown for each in "abcd"] == [keep, keep, True, True]


async def test_old_results_are_cleared_here_if_claudes_server_cannot_do_it(model):
    rejection = refusal("context_management: Extra inputs are not permitted")
    model.script["agent"] = [search("a"), rejection, search("b"), answer("Kiel")]
    assert (await run_agent(compose("react"), model=MODELS["anthropic"])).answer == "Kiel"
    last = model.requests[-1].body
    assert b"About b." in last and b"About a." not in last and b"context_management" not in last


@pytest.mark.parametrize("shows_tools", [True, False])
async def test_a_server_that_drops_the_tools_is_given_them_in_text(shows_tools, model):
    model.shows_tools = shows_tools
    model.script["agent"] = [lambda p: search("a") if "<tool_code>" in p.system else answer("Ulm")] * 2
    model.script["agent"].append(answer("Kiel"))
    result = await run_agent(compose("tracker"), model="ollama:tiny")
    assert (result.answer, result.calls["search"]) == (("Ulm", 0) if shows_tools else ("Kiel", 1))


async def test_a_model_that_takes_tools_only_in_responses_is_asked_there(model):
    model.queue.append(
        refusal("Function tools are not supported in /v1/chat/completions. Use /v1/responses.")
    )
    model.script["agent"] = [search("a"), search("b"), answer("Kiel")]
    result = await run_agent(compose("react"), model="openai:gpt-5.6", model_prices="gpt-5.6=1/0.1/8")
    assert (result.answer, result.tokens) == ("Kiel", model.tokens)
    assert [each.path for each in model.requests[1:]] == ["/v1/responses"] * 3


@pytest.mark.parametrize(
    "flags, rejection",
    [
        ({"tool_calls": "text"}, None),
        ({}, refusal("gemma3:4b does not support tools")),
        ({}, refusal("tools param requires --jinja flag", 500)),
        ({}, refusal("No endpoints found that support tool use.", 404)),
    ],
)
async def test_text_mode_is_chosen_or_fallen_back_to(flags, rejection, model):
    model.queue += filter(None, [rejection])
    model.script["agent"] = [search("a"), answer("Kiel")]
    assert (await run_agent(compose("react"), **flags)).answer == "Kiel"
    last = model.prompts["agent"][-1]
    assert "<tool_code>" in last.system and "<tool_response>" in last.messages[-1]
    assert "tools" not in model.requests[-1].json


async def test_a_call_in_text_is_run_in_native_mode_too(model):
    model.script["agent"] = ["<function=search><parameter=query>ferry</parameter></function>", answer("Kiel")]
    await run_agent(compose("react"))
    assert "About ferry." in model.prompts["agent"][1].messages[-1]


def test_a_run_goes_on_with_another_vendor(model):
    model.script["agent"] = [search("a"), Response({}, 401), Response({}, 401), answer("Kiel")]
    assert cli("ask", "Port?", "--agent", "react", "--session", "job").returncode == 1
    assert "Answer: Kiel" in cli("ask", "--resume", "job", "--model", MODELS["anthropic"]).stdout
    assert "About a." in model.prompts["agent"][-1].text


@pytest.mark.parametrize(
    "name, reply, reason, requests, said",
    [
        ("anthropic", Reply("", "blocked"), "refused", 1, "refused to reply (refusal). Reword"),
        ("gemini", gemini_ending("PROHIBITED_CONTENT"), "refused", 1, "PROHIBITED_CONTENT"),
        ("gemini", gemini_ending("MALFORMED_FUNCTION_CALL"), "malformed_call", 3, "MALFORMED_FUNCTION_CALL"),
        ("gemini", Reply("", "length"), "output_cap", 2, "Raise --max-output"),
        ("openai", Reply("On and on", "length"), "output_cap", 3, "Raise --max-output"),
        (
            "openai",
            refusal("maximum context length is 512 tokens"),
            "context_overflow",
            None,
            "longer context",
        ),
    ],
)
async def test_a_withheld_reply_has_its_reason_and_a_remedy(name, reply, reason, requests, said, model):
    model.script["agent"] = [reply]
    result = await run_agent(compose("react"), model=MODELS[name])
    assert (result.stop_reason, result.answer) == (reason, None) and said in result.error
    assert requests in (None, len(model.requests))


@pytest.mark.parametrize(
    "slip",
    [
        gemini_ending("MALFORMED_FUNCTION_CALL"),
        Reply("", "length"),
        Response({}, 503),
    ],
)
async def test_what_a_retry_can_mend_ends_nothing(slip, model):
    model.script["agent"] = [slip, search("a"), answer("Kiel")]
    result = await run_agent(compose("react"), model=MODELS["gemini"])
    assert (result.answer, result.error) == ("Kiel", "")


async def test_a_call_that_gemini_only_quotes_is_run(model):
    quoted = 'Malformed function call: print(default_api.search(query=["ferry"]))'
    model.script["agent"] = [gemini_ending("MALFORMED_FUNCTION_CALL", quoted), answer("Kiel")]
    await run_agent(compose("react"), model=MODELS["gemini"])
    assert "About ferry." in model.prompts["agent"][1].text


async def test_a_run_that_a_fault_cuts_short_still_guesses_from_all_that_it_paid_for(model):
    def garbled(prompt):
        return "It was Kiel." if asks_for_a_last_guess(prompt) else gemini_ending("MALFORMED_FUNCTION_CALL")

    model.script["agent"] = [search("first"), search("second"), garbled]
    result = await run_agent(compose("react"), model=MODELS["gemini"])
    assert (result.answer, result.verified, result.stop_reason) == ("It was Kiel.", False, "malformed_call")
    assert all(f"About {word}." in model.prompts["agent"][-1].text for word in ("first", "second"))


async def test_an_outage_of_search_still_gets_the_last_guess(model, serper):
    serper.routes["/search"] = lambda asked: (
        providers.serper(asked) if b"first" in asked.body else Response({}, 403)
    )
    model.script["agent"] = [
        search("first"),
        lambda p: answer("Kiel") if asks_for_a_last_guess(p) else search("b"),
    ]
    result = await run_agent()
    assert (result.answer, result.stop_reason) == ("Kiel", "provider_down")
    assert "About first." in model.prompts["agent"][-1].text


async def test_a_model_that_goes_on_calling_in_the_last_turn_is_asked_without_its_history(model):
    model.script["agent"] = [
        lambda p: answer("Kiel") if len(p.messages) == 1 and not p.system else search("a")
    ]
    assert (await run_agent(compose("react"), budget="search=1")).answer == "Kiel"


async def test_prose_is_an_answer_once_the_model_has_declined_to_tag_it(model):
    model.script["agent"] = ["Let me look.", search("a"), "It sailed from **Kiel**."]
    result = await run_agent(QUICK)
    assert (result.answer, result.stop_reason, len(model.prompts["agent"])) == (
        "It sailed from **Kiel**.",
        "answered",
        4,
    )


async def test_a_refusal_to_verify_is_not_sent_again_and_keeps_the_answer(model):
    model.script |= {"agent": [answer("Kiel")], "verify": [Reply("", "blocked")]}
    result = await run_agent()
    assert (result.answer, result.stop_reason, len(model.prompts["verify"])) == ("Kiel", "refused", 1)


def with_a_window(model, tokens, reply_if_too_long):
    def guarded(replies):
        def reply(prompt):
            if len(prompt.text) // 4 > tokens:
                return reply_if_too_long
            return replies.pop(0) if len(replies) > 1 else replies[0]

        return reply

    model.script = {role: [guarded(replies)] for role, replies in model.script.items()}


@pytest.mark.parametrize(
    "complaint",
    [
        refusal("This model's maximum context length is 8000 tokens. Shorten the messages."),
        refusal("the request exceeds the available context size, try increasing it"),
        refusal("prompt is too long: 31000 tokens > 8000 maximum"),
        Response("<h1>Request Entity Too Large</h1>", 413),
    ],
)
@pytest.mark.parametrize("mode", ["native", "text"])
async def test_it_works_within_a_window_of_8000_tokens(complaint, mode, model, site):
    site.routes["/"] = long_text(600, p400="The first ferry left the port of Kiel.").encode()
    rounds = [f"Fact {n}: {'noted ' * 150}" + search(f"a{n}", f"b{n}", f"c{n}") for n in range(20)]
    reading = use("browse", url=site.url, goal="first ferry", max_chars=100_000)
    model.script["agent"] = [*rounds, reading, answer("Kiel")]
    with_a_window(model, 8000, complaint)
    result = await run_agent(QUICK, allow_private=True, tool_calls=mode)
    assert (result.answer, result.verified, result.unsupported, result.calls["search"]) == (
        "Kiel",
        True,
        False,
        60,
    )
    last = model.prompts["agent"][-1].text
    assert all(kept in last for kept in ("Which port?", "port of Kiel", "Fact 19", "Budget Remaining: 40"))
    assert "port of Kiel" in model.prompts["verify"][-1].text


def test_a_server_that_cuts_prompts_in_silence_is_noticed(model, site):
    site.routes["/"] = long_text(600, p400="The first ferry left the port of Kiel.").encode()
    model.script["agent"] = [
        use("browse", url=site.url, goal="first ferry", max_chars=100_000),
        answer("Kiel"),
    ]
    with_a_window(model, 4096, Reply(answer("Ulm"), usage=(4096, 0, 9)))
    run = cli(
        "ask", "Which port?", "--model", "ollama:small", "--agent", "react", "--allow-private", "--json"
    )
    assert json.loads(run.stdout)["answer"] == "Kiel" and "OLLAMA_CONTEXT_LENGTH" in run.stderr


def test_progress_names_what_is_awaited_and_what_went_wrong_and_verbose_shows_the_turns(model):
    model.script["agent"] = [Response({}, 500), "Hmm.", "A note." + search("a"), answer("Atlantis")]
    run = cli("ask", "Which port?", "--early-stop", "--verbose")
    for said in ("] waiting for gemini:", "trying again in", "no valid call", "    A note.", "    About a."):
        assert said in run.stderr
    assert "SUCCESS (unsupported)" in run.stderr and "The answer is unsupported" in run.stdout
