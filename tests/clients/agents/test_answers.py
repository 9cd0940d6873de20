"""What a person is told at the end of `ask`, and what the agent is told after a verdict."""

import json

import pytest

from bats_clients.agents.strategy import compose
from bats_clients.reports.answer_text import describe_answer
from tests.fakes.loopback import Response
from tests.fakes.models import answer, quoting, search, verdict
from tests.support import cli, run_agent

REFUTATION = quoting(
    "About a", status="contradicted", decision="PIVOT", reason="That is her neighbour's dog."
)


def test_it_ends_with_the_answer_its_reasons_its_quotations_and_what_is_missing(model):
    paragraphs = "Use the ferry, which is slower than the train but takes cars.\n\n```sh\nbook --ferry\n```"
    remarks = "<explanation>Both timetables say so.</explanation><missing>The fare.</missing>"
    model.script["agent"] = [search("kiel"), answer(paragraphs) + remarks, answer(f"In short: {paragraphs}")]
    model.script["verify"] = [quoting("About Kyiv"), quoting("About Kiel")]
    run = cli("ask", "Ferry or train?", "--session", "job")
    assert run.returncode == 0 and run.stdout.startswith(
        f"Answer:\n{paragraphs}\n\nWhy: Both timetables say so.\n\n"
        'Quotations:\n  1. "About Kiel"\n     https://example.org/kiel/0\n\nNot found:\n  The fare.\n\n'
        "Verified: yes. Each quotation is in its source"
    )
    assert "nothing_spent" not in run.stdout and "unsupported" not in run.stdout
    assert len(model.prompts["verify"]) == 2 and not model.prompts["judge"]
    report = json.loads(cli("ask", "--resume", "job", "--json").stdout)
    assert (report["outcome"], report["explanation"]) == ("confirmed", "Both timetables say so.")
    assert report["citations"] == [
        {"constraint": "a port", "quote": "About Kiel", "url": "https://example.org/kiel/0", "found": True}
    ]


@pytest.mark.parametrize("last, outcome", [("None", "not_found"), ("Rex", "refuted")])
async def test_a_person_is_never_given_a_refuted_answer(last, outcome, model):
    model.script |= {"agent": [search("a"), answer("Rex"), answer(last)], "verify": [REFUTATION]}
    result = await run_agent(for_a_person=True)
    assert (result.answer, result.outcome, len(model.prompts["verify"])) == (None, outcome, 1)
    assert "Rex: That is her neighbour's dog." in describe_answer(result)


async def test_a_benchmark_keeps_its_guess_and_is_asked_for_the_answer_alone(model):
    model.script |= {"agent": [search("a"), answer("Rex"), answer("None")], "verify": [REFUTATION]}
    assert (await run_agent()).answer == "Rex"
    assert "the answer alone" in (system := model.prompts["agent"][0].system) and "<missing>" not in system


@pytest.mark.parametrize("words", ["None", "The sources do not say."])
async def test_that_the_sources_do_not_say_is_an_outcome_and_is_not_verified(words, model):
    model.script["agent"] = [search("a"), answer(words) + "<explanation>Her page names no pet.</explanation>"]
    shown = describe_answer(await run_agent(for_a_person=True))
    assert shown.startswith("The sources do not say.\n\nWhy: Her page names no pet.\n\nBill:")
    assert not model.prompts["verify"] and "left untried" in model.prompts["agent"][-1].messages[-1]


def test_an_answer_from_memory_says_so_first(model):
    model.script["agent"] = [answer("Ulm") + "<explanation>...</explanation><missing>...</missing>"]
    run = cli("ask", "Which port?", "--agent", "tracker")
    assert "..." not in run.stdout
    assert run.returncode == 1 and run.stdout.startswith("Nothing was retrieved, so this answer is from")


def test_a_guess_made_because_search_was_down_carries_its_error_and_can_be_resumed(model, serper):
    working, serper.routes["/search"] = serper.routes["/search"], Response({}, 403)
    model.script["agent"] = [search("a"), answer("Ulm"), search("b"), answer("Kiel")]
    report = json.loads(cli("ask", "Which port?", "--agent", "tracker", "--json").stdout)
    assert (report["answer"], report["stop_reason"]) == ("Ulm", "provider_down")
    assert "rejected the key" in report["error"]
    serper.routes["/search"] = working
    assert cli("ask", "--resume", report["session"]).stdout.startswith("Answer: Kiel")


@pytest.mark.parametrize(
    "decision, said",
    [
        ("SUCCESS", "by another route"),
        ("PIVOT", "Look at the archive."),
        ("CONTINUE", "Look at the archive."),
    ],
)
async def test_what_to_do_after_a_verdict_is_not_in_a_line_to_be_disregarded(decision, said, model):
    model.script |= {"agent": [search("a"), answer("Kiel")], "verify": [verdict(decision)]}
    await run_agent()
    [line] = [line for line in model.prompts["agent"][2].text.splitlines() if said in line]
    assert not line.startswith(">")


@pytest.mark.parametrize("between, verifications", [([], 1), ([search("a")], 1), ([search("b")], 2)])
async def test_the_same_answer_is_verified_again_only_on_new_evidence(between, verifications, model):
    model.script["agent"] = [search("a"), answer("Kiel"), *between, answer("kiel")]
    assert (await run_agent(compose())).verified and len(model.prompts["verify"]) == verifications
