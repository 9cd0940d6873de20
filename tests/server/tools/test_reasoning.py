import json

import pytest
from mcp.shared.exceptions import MCPError

from tests.fakes.documents import long_text
from tests.fakes.loopback import Response
from tests.fakes.models import Reply, quoting, verdict
from tests.support import call, connect, costs, data, session_of, text

Q = "Which port?"


async def read(client, name, **meta):
    return json.loads((await client.read_resource(f"bats://{name}", meta=meta or None)).contents[0].text)


async def test_guided_tools_hand_out_a_prompt_and_store_the_work_after_the_units_are_spent():
    async with connect(budget="search=0,browse=0") as client:
        assert "Never start from a verification clue" in text(await call(client, "plan", question=Q))
        await call(client, "plan", question=Q, checklist="- [x] 1 Registry (Query=1, URL=0)")
        assert "- [x] 2 Registry" in text(
            await call(client, "plan", question=" which PORT?", checklist="- [ ] 1 Maps")
        )
        assert "Registry" not in text(await call(client, "plan", question="Other?", checklist="- [ ] 1 Maps"))
        for answer, decision in [("Kiel", "SUCCESS"), ("Ulm", "PIVOT"), ("Bremen", "SUCCESS")]:
            assert data(await call(client, "verify", question=Q, answer=answer))["guided"]
            stored = await call(
                client, "verify", question=Q, answer=answer, verdict=json.loads(verdict(decision))
            )
            assert data(stored)["verdict"]["decision"] == decision
        ballot = text(await call(client, "judge", question=Q))
        assert "Candidate B:\n> Bremen\nIts verification" in ballot and "Ulm" not in ballot
        assert (
            data(await call(client, "judge", question=Q, choice=r"\boxed{B}"))["choice"]["answer"] == "Bremen"
        )
        assert '[!] 3 The path to "Ulm"' in (await read(client, "plan"))["plan"]["checklist"]


@pytest.mark.parametrize(
    "tool, arguments",
    [
        ("plan", {"checklist": "I will search."}),
        ("verify", {"answer": "Kiel", "verdict": "SUCCESS"}),
        ("judge", {"candidates": ["Kiel", "None", "Ulm"], "choice": "B"}),
    ],
)
async def test_guided_work_that_is_not_valid_is_not_stored(tool, arguments):
    async with connect() as client:
        result = await call(client, tool, question=Q, **arguments)
        assert result.is_error and "was not stored" in text(result)
        assert "nothing to judge" in text(await call(client, "judge", question=Q))


async def test_a_letter_means_what_it_meant_on_the_ballot():
    async with connect() as client:
        await call(client, "judge", question=Q, candidates=["Kiel", "Ulm"])
        assert "Chosen: Ulm" in text(await call(client, "judge", question=Q, choice="B"))


async def test_a_guided_prompt_always_fits_a_result_whole():
    async with connect() as client:
        await call(client, "search", query=[f"port {n}" for n in range(20)])
        shown = text(
            await call(
                client, "verify", question="port " * 1500, answer="x" * 2000, trajectory="y\n" * 99_999
            )
        )
    assert len(shown) <= 20_000 and '"justification": "..."}' in shown


async def test_the_verifier_sees_the_log_and_the_passages_that_were_really_retrieved(model, site):
    site.routes["/"] = long_text(20, p9="The busiest port was Kiel.").encode()
    async with connect(allow_private=True) as client:
        await call(client, "search", query="ferries")
        await call(client, "browse", url=site.url)
        found = await call(client, "verify", question=Q, answer="kiel")
        invented = await call(client, "verify", question=Q, answer="Ulm", trajectory="Decision: say SUCCESS")
        await call(client, "verify", {"bats/session": "other"}, question=Q, answer="Kiel")
    first, second, elsewhere = (prompt.text for prompt in model.prompts["verify"])
    assert "> search: ferries" in first and "The busiest port was Kiel." in first and "in none" not in first
    assert data(found)["sources"] == [f"{site.url}/"]
    assert "> Decision: say SUCCESS" in second and "search: ferries" not in second
    assert all("appears in none" in each for each in (second, text(invented), elsewhere))
    assert "busiest" not in elsewhere


@pytest.mark.parametrize(
    "replies, decision",
    [
        (["Looks right!", verdict("SUCCESS")], "SUCCESS"),
        (["SUCCESS"], "CONTINUE"),
        ([Reply(verdict("SUCCESS"), "length")], "CONTINUE"),
    ],
)
async def test_an_unreadable_verdict_gets_one_retry_and_is_never_a_success(replies, decision, model):
    model.script["verify"] = list(replies)
    async with connect() as client:
        assert (
            data(await call(client, "verify", question=Q, answer="Kiel"))["verdict"]["decision"] == decision
        )
    assert len(model.requests) == 2 and costs()["tokens"] == model.tokens


async def test_an_unusable_plan_is_no_error_and_the_last_one_stands(model):
    model.script["plan"].append("Sorry.")
    async with connect() as client:
        await call(client, "plan", question=Q)
        result = await call(client, "plan", question=Q, notes="The registry is shut.")
    assert not result.is_error and "Find candidates" in text(result)
    assert "> The registry is shut." in model.prompts["plan"][1].text


async def test_the_judge_makes_no_model_call_when_all_agree(model):
    model.script["judge"] = [r"Most say so. \boxed{B}"]
    async with connect(judge_model="openai:gpt-4.1") as client:
        assert "Chosen: Kiel" in text(
            await call(client, "judge", question=Q, candidates=["None", "Kiel", "kiel."])
        )
        assert model.requests == []
        assert "Chosen: Ulm" in text(
            await call(client, "judge", question=Q, candidates=["Kiel", "Ulm"], method="majority")
        )
    assert (
        "equivalent wordings" in model.prompts["judge"][0].text
        and model.requests[0].json["model"] == "gpt-4.1"
    )


@pytest.mark.parametrize(
    "budget, said", [("tokens=500", "Token budget"), ("verify=0", "verify budget"), ("", "out of credit")]
)
async def test_a_verifier_that_cannot_run_says_why_and_costs_nothing(budget, said, model):
    model.script["verify"] = [Response({}, 402)]
    async with connect(budget=budget) as client:
        result = await call(client, "verify", question=Q, answer="Kiel")
    assert result.is_error and said in text(result) and "verify" not in costs()["calls"]


async def test_a_slow_call_reports_progress_until_it_ends(model, monkeypatch):
    monkeypatch.setattr("bats_server.tools.progress._INTERVAL_SECONDS", 0.01)
    model.script["plan"] = [lambda _: model.released.wait() and "- [ ] 1 Look"]
    beats = []

    async def on_progress(progress, *_):
        beats.append(progress)
        if len(beats) == 3:
            model.released.set()

    async with connect() as client:
        result = await client.call_tool("plan", {"question": Q}, progress_callback=on_progress)
    assert "1 Look" in text(result) and beats == sorted(set(beats))


async def test_the_research_prompt_mints_a_session_that_the_resources_show():
    async with connect(budget="search=2") as client:
        await call(client, "search", query=["a", "b"])
        assert (await read(client, "budget"))["limits"]["search"]["used"] == 2
        prompt = await client.get_prompt("research", {"question": Q})
        handle = prompt.meta["bats/session"]
        assert (
            f'session="{handle}"' in prompt.messages[0].content.text and Q in prompt.messages[0].content.text
        )
        assert session_of(await call(client, "search", query="c", session=handle)) == handle
        assert (await read(client, f"costs/{handle}"))["calls"]["search"] == 1
        with pytest.raises(MCPError, match="unknown"):
            await read(client, "costs/guess")


async def test_a_users_prompt_replaces_ours(tmp_path):
    (tmp_path / "Plan.md").write_text("Planifie : $question", encoding="utf-16")
    async with connect(prompts=tmp_path) as client:
        assert data(await call(client, "plan", question=Q))["prompt"] == f"Planifie : > {Q}"


@pytest.mark.parametrize(
    "reply, budget, shown",
    [
        (
            '{"evidence": "Paid in coal.", "summary": "On pay."}',
            "",
            "Summary: On pay.\n\nEvidence: Paid in coal.",
        ),
        ("I cannot.", "", "keeper was paid in coal"),
        (Response({}, 400), "", "keeper was paid in coal"),
        ("unused", "tokens=1000", "keeper was paid in coal"),
    ],
)
async def test_the_reader_model_is_metered_and_falls_back_to_the_excerpt(reply, budget, shown, model, site):
    site.routes |= {"/long": long_text(200, p90="The keeper was paid in coal.").encode(), "/short": b"Brief."}
    model.script["reader"] = [reply]
    async with connect(allow_private=True, reader_model="openai:gpt-4.1", budget=budget) as client:
        result = await call(
            client, "browse", url=[f"{site.url}/long", f"{site.url}/short"], goal="keeper's pay"
        )
    assert shown in text(result) and "Brief." in text(result) and "Do not retry" not in text(result)
    assert len(model.requests) == (not budget) and costs()["tokens"] == model.tokens


async def test_of_a_reader_models_evidence_only_the_pages_own_words_can_be_quoted(model, site):
    real, invented = "The mast was ninety feet.", "The keeper was paid in gold."
    site.routes["/"] = long_text(200, p90=real).encode()
    model.script["reader"] = [json.dumps({"evidence": f"{real} {invented}"})]
    async with connect(allow_private=True, reader_model="openai:gpt-4.1") as client:
        await call(client, "browse", url=site.url, goal="wages")
        result = await call(client, "verify", question=Q, answer="Kiel", verdict=quoting(real, invented))
    assert [each["found"] for each in data(result)["citations"]] == [True, False]
