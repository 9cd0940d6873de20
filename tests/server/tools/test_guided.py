"""Guided mode as a host's model uses it: with arguments left out, and with its words changed."""

import pytest
from mcp_types import Implementation

from bats_clients.reports.ledger_page import ledger_page
from tests.fakes.documents import long_text
from tests.fakes.models import verdict
from tests.support import call, connect, data, session_of, text, the_ledger, used

Q = "Which port did the first ferry to Oslo sail from?"
SUCCESS = verdict("SUCCESS")


async def verified(client, answer, **arguments):
    await call(client, "verify", answer=answer, **arguments)
    return await call(client, "verify", verdict=SUCCESS)


async def test_after_the_research_prompt_no_call_repeats_the_question_or_the_answer():
    async with connect() as client:
        await client.get_prompt("research", {"question": Q})
        assert Q in text(await call(client, "plan"))
        assert "Look" not in text(await call(client, "plan", checklist="- [ ] 1 Look"))
        await call(client, "search", query=["Kiel", "Ulm"])
        assert [data(await verified(client, each))["unsupported"] for each in ("Kiel", "Ulm")] == [False] * 2
        assert "Candidate B:\n> Ulm" in text(await call(client, "judge"))
        assert "Chosen: Ulm" in text(await call(client, "judge", choice="B"))


async def test_a_verdict_never_lands_on_a_guess_at_its_answer():
    async with connect() as client:
        assert "Give the `question`" in text(await call(client, "verify", verdict=SUCCESS))
        assert "Give the `answer`" in text(await call(client, "verify", question=Q, verdict=SUCCESS))
        for answer in ("Kiel", "Ulm"):
            await call(client, "verify", answer=answer)
        assert "could be about 'Kiel', 'Ulm'" in text(await call(client, "verify", verdict=SUCCESS))
        await call(client, "verify", answer="Ulm", verdict=verdict("PIVOT"))
        await call(client, "verify", verdict=SUCCESS)
        assert "Chosen: Kiel" in text(await call(client, "judge"))


@pytest.mark.parametrize(
    "wording, is_the_same",
    [
        ("From which port did the first Oslo ferry sail?", True),
        ("Which port did the last ferry to Oslo sail from?", False),
        ("Which port did the first ferry to Oslo not sail from?", False),
        ("Which port did the first ferry to Riga sail from?", False),
        ("What is the boiling point of lead?", False),
    ],
)
async def test_a_reworded_question_is_recognised_and_another_is_not(wording, is_the_same):
    async with connect() as client:
        await verified(client, "Kiel", question=Q)
        assert ("Chosen: Kiel" in text(await call(client, "judge", question=wording))) == is_the_same


async def test_a_success_from_nothing_is_sent_back_or_marked_wherever_it_appears():
    async with connect() as client:
        bare = await call(client, "verify", question=Q, answer="Atlantis", verdict='{"decision":"SUCCESS"}')
        assert bare.is_error and "nothing to judge" in text(await call(client, "judge", question=Q))
        results = [await verified(client, "Atlantis"), await call(client, "judge")]
        assert data(results[1])["choice"]["unsupported"]
        results.append(await call(client, "judge", candidates=["Atlantis", "Kiel"]))
    with the_ledger() as ledger:
        page = ledger_page(ledger, {}, 0, None, 5, False)
    assert all("unsupported" in shown for shown in (*map(text, results), page))


@pytest.mark.parametrize(
    "answer, unsupported",
    [
        ("12 March 1901", False),
        ("The first ferry sailed from Kiel.", False),
        ("It sailed from Atlantis.", True),
        ("12 August 1913", True),
        ("It sank in August 1901.", True),
        ("1 August 1913", False),
        ("On March 12, 1901 a boat left Kiel. Its keeper was paid in coal.", False),
        ("On March 12, 1901 a boat left Kiel. Its keeper was paid in gold.", True),
    ],
)
async def test_a_phrase_is_supported_by_its_own_words_in_any_order(answer, unsupported, site):
    site.routes["/"] = b"On March 12, 1901 a boat left Kiel. It sank on 1 August 1913."
    site.routes["/pay"] = b"Its keeper was paid in coal."
    async with connect(allow_private=True) as client:
        await call(client, "browse", url=[site.url, f"{site.url}/pay"])
        assert data(await verified(client, answer, question=Q))["unsupported"] == unsupported


async def test_the_verifier_is_shown_the_bridge_once_and_not_the_noise(site):
    bridge = "Nordlys was built for the Hansa Line."
    noise = {
        f"p{n}": f"Which ferry is first to sail from a port to Oslo varies, part {n}." for n in range(60)
    }
    site.routes |= {"/ship": long_text(60, p40=bridge).encode(), "/noise": long_text(60, **noise).encode()}
    async with connect(allow_private=True) as client:
        await call(client, "search", query=[f"first ferry port Oslo {n}" for n in range(5)])
        for page, goal in [("ship", "who owned Nordlys"), ("ship", "Nordlys"), ("noise", "")]:
            await call(client, "browse", url=f"{site.url}/{page}", goal=goal)
        shown = text(await call(client, "verify", question=Q, answer="Kiel"))
    assert shown.count(bridge) == 1 and len(shown) <= 8000


async def test_a_call_that_leaves_the_handle_out_spends_the_same_budget():
    async with connect(budget="search=2") as client:
        first, second = [
            (await client.get_prompt("research", {"question": Q})).meta["bats/session"] for _ in "12"
        ]
        assert session_of(await call(client, "search", query="a")) == second
        await call(client, "search", query="b", session=first)
        forgetful = await call(client, "search", query=["c", "d"])
        assert (session_of(forgetful), used(forgetful)) == (first, 2)


async def test_a_handle_is_followed_only_by_the_conversation_that_took_it_up():
    ours, theirs = {"vscode.conversationId": "ours"}, {"vscode.conversationId": "theirs"}
    async with connect() as client:
        handle = (await client.get_prompt("research", {"question": Q})).meta["bats/session"]
        sessions = [session_of(await call(client, "budget", meta)) for meta in (ours, theirs, ours)]
    assert [name == handle for name in sessions] == [True, False, True]


async def test_a_first_plan_has_no_failed_steps():
    copied = "- [~] 1 Find candidates\n  - [!] 1.1 A lead (Query=2, URL=1)"
    async with connect() as client:
        first, second = [await call(client, "plan", question=Q, checklist=copied) for _ in "12"]
    assert data(first)["plan"]["checklist"] == "Steps:\n- [ ] 1 Find candidates\n  - [ ] 1.1 A lead"
    assert "[!] 1.1" in data(second)["plan"]["checklist"]


async def test_a_question_that_claude_code_cut_to_one_word_is_not_taken_for_the_question():
    async with connect(client_info=Implementation(name="claude-code", version="2")) as client:
        shown = (await client.get_prompt("research", {"question": "Which"})).messages[0].content.text
        assert "all that I typed" in shown and "Which" not in shown
        assert "Give the `question`" in text(await call(client, "plan"))


async def test_a_refusal_says_how_a_fresh_budget_comes_and_a_verdict_does_not_ask_for_more_calls():
    async with connect(budget="search=0,browse=0") as client:
        refusal = text(await call(client, "search", query="a"))
        stored = text(await call(client, "verify", question=Q, answer="Kiel", verdict=verdict("CONTINUE")))
    assert "after 30 minutes with no call, or with the `research` prompt" in refusal
    assert "Stay on this path" not in stored and "not confirmed" in stored


async def test_search_names_the_users_documents(tmp_path):
    (folder := tmp_path / "handbook").mkdir()
    (folder / "leave.md").write_text("# Parental leave\nSixteen weeks.")
    for title in ("leave.md", "Parental leave"):  # Before there is an index, and after.
        async with connect(corpus=folder) as client:
            description = (await client.list_tools()).tools[0].description
            await call(client, "search", query="leave")
        assert f'own documents in "handbook" (1, such as "{title}") by keyword' in description


async def test_a_question_with_its_names_swapped_is_another_question():
    async with connect() as client:
        await verified(client, "Nordlys", question="Which ferry goes from Kiel to Oslo?")
        judged = await call(client, "judge", question="Which ferry goes from Oslo to Kiel?")
    assert "nothing to judge" in text(judged)
