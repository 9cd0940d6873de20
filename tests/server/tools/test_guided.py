"""Guided mode as a host's model uses it: with arguments left out, and with its words changed."""

import pytest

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
        ("Where did the earliest ferry to Oslo depart?", True),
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
    ],
)
async def test_a_phrase_is_supported_by_its_own_words_in_any_order(answer, unsupported, site):
    site.routes["/"] = b"On March 12, 1901 a boat left Kiel."
    async with connect(allow_private=True) as client:
        await call(client, "browse", url=site.url)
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
