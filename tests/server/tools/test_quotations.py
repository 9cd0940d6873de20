"""Quotations are checked against what the session retrieved, and the verifier sees this question's part."""

import json

import pytest

from bats_server.ranking.quotations import Quotation
from tests.fakes.documents import long_text
from tests.fakes.models import quoting, verdict
from tests.support import call, connect, data, text

Q = "Which port did the first ferry sail from?"
SOURCE = """\
## The **first** ferry
The [Nordlys](https://example.org/n_(ship)) left “Kiel” on 25 January 1771,[3] with 1,200 tons at -5 °C.
It was not yet approved for C++ code, and can't be sold. Not all sailors were paid.
> The body
> is `parsed` later.
| Default: | 72000 | 10² |
[… offset=900]
Die Fähre kam nicht. İSTANBUL limanı. 他没有去北京，共二十五人。उसने किताब पढ़ी।

Filed under ferries

No comments"""


@pytest.mark.parametrize(
    "quote",
    [
        "the first ferry",
        "“## The first ferry”",
        "\"The Nordlys left 'Kiel' on 25  January 1771, with 1,200 tons.\"",
        "Nordlys left Kiel on 25 January 1771,[3] with",
        "The Nordlys left [...] with 1,200 tons at −5°C",
        "and can’t be sold",
        "The body is parsed later.",
        "Default: 72000",
        "die FÄHRE kam nicht",
        "istanbul LİMANI",
        "他没有去北京,共二十五人",
        "किताब पढ़ी",
        "Filed under ferries",
    ],
)
def test_a_retyped_quotation_is_found(quote):
    assert Quotation(quote).is_in(SOURCE)


@pytest.mark.parametrize(
    "quote",
    [
        "left Kiel on 25 January 177",
        "5 January 1771",
        "1771,[4] with",
        "with 1.200 tons",
        "200 tons",
        "tons at 5 °C",
        "Default: 72",
        "72000 102",
        "The Nordlys left Kie",
        "Die Fahre kam nicht",
        "approved for C code",
        "It was yet approved",
        "It was … approved for",
        "all sailors were paid",
        "and can",
        "Die Fähre kam.",
        "去北京",
        "十五人",
        "किताब पढ़",
        "10² Die Fähre",
        "with 1,200 tons … The Nordlys left",
        "25 … tons",
        "the",
        "…",
    ],
)
def test_a_changed_or_empty_quotation_is_not(quote):
    assert not Quotation(quote).is_in(SOURCE)


@pytest.fixture
async def reader(site):
    """A guided client that has read two pages."""
    site.routes |= {"/a": b"The first ferry left Kiel in 1901.", "/b": b"It was built in Ulm."}
    async with connect(allow_private=True, model="none") as client:
        await call(client, "browse", url=[f"{site.url}/a", f"{site.url}/b"])
        yield client


async def test_one_call_checks_quotations_and_credits_them_to_where_they_were_read(reader, site):
    quotes = [{"constraint": "c", "quote": q, "url": f"{site.url}/a"} for q in ("left Kiel", "built in Ulm")]
    result = await call(reader, "verify", answer="Yes, and it came a long way. " * 100, verdict=quotes)
    assert data(result)["citations"] == [
        {"constraint": "c", "quote": "left Kiel", "url": f"{site.url}/a", "found": True},
        {"constraint": "c", "quote": "built in Ulm", "url": f"{site.url}/b", "found": True},
    ]
    assert (data(result)["verdict"]["decision"], data(result)["unsupported"]) == ("SUCCESS", False)
    assert f"2. Found at {site.url}/b" in text(result) and "not that they are true" in text(result)


@pytest.mark.parametrize(
    "second, decision",
    [
        (quoting("Kiel in 1901"), "SUCCESS"),
        (quoting("Kiel in 1903"), "CONTINUE"),
        (verdict("SUCCESS"), "CONTINUE"),
    ],
)
async def test_a_success_on_words_that_are_not_there_is_sent_back_once(second, decision, reader, model, site):
    back = await call(reader, "verify", question=Q, answer="Kiel", verdict=quoting("Kiel in 1902"))
    assert "sent back" in text(back) and data(back)["verdict"]["decision"] == "CONTINUE"
    assert "nothing to judge" in text(await call(reader, "judge"))
    assert f"Decision: {decision}" in text(await call(reader, "verify", verdict=second))
    model.script["verify"] = [quoting("Kiel in 1902"), second]
    async with connect(allow_private=True, session="with a model") as client:
        await call(client, "browse", url=f"{site.url}/a")
        assert f"Decision: {decision}" in text(await call(client, "verify", question=Q, answer="Kiel"))
    assert len(model.requests) == 2 and "> Kiel in 1902" in model.prompts["verify"][1].text


async def test_another_sessions_text_is_not_found(reader):
    result = await call(reader, "verify", {"bats/session": "x"}, answer="Kiel", verdict=quoting("left Kiel"))
    assert data(result)["citations"][0]["found"] is False


async def test_where_no_text_is_kept_a_quotation_is_said_to_be_unchecked():
    async with connect(no_text=True) as client:
        await call(client, "search", query="Kiel")
        result = await call(client, "verify", question=Q, answer="Kiel", verdict=quoting("About Kiel"))
    assert data(result)["citations"][0]["found"] is None and "Not checked" in text(result)


async def test_snippets_are_shown_beside_a_page_read_in_part_and_before_earlier_questions(tmp_path):
    facts = {"keepAlive": "72000", "bodyLimit": "1048576", "maxParam": "100", "pluginTimeout": "10000"}
    lines = {
        f"p{40 * n + 30}": f"The {name} option is {value}." for n, (name, value) in enumerate(facts.items())
    }
    records = [{"url": "corpus://server", "title": "Server", "text": long_text(200, **lines)}]
    for n in range(6):
        noise = {
            f"p{place}": f"Which option is the default, in guide {n} part {place}?" for place in range(60)
        }
        records.append({"url": f"corpus://{n}", "title": f"Guide {n}", "text": long_text(60, **noise)})
    (corpus := tmp_path / "c.jsonl").write_text("\n".join(map(json.dumps, records)))
    async with connect(corpus=corpus) as client:
        await call(client, "search", query="earlier guide")
        await call(client, "browse", url=[each["url"] for each in records], goal="guide", max_chars=2000)
        for name in facts:
            await call(client, "search", query=name)
        question = f"What is the default of each option: {', '.join(facts)}?"
        shown = text(await call(client, "verify", question=question, answer=", ".join(facts.values())))
    assert all(line in shown for line in lines.values()) and "earlier guide" not in shown


async def test_a_year_in_an_earlier_questions_page_does_not_support_this_one(reader):
    await call(reader, "verify", question=Q, answer="Kiel")
    await call(reader, "search", query="zeppelin flight")
    result = await call(
        reader, "verify", question="When did a zeppelin fly?", answer="1901", verdict=verdict("SUCCESS")
    )
    assert data(result)["unsupported"]
