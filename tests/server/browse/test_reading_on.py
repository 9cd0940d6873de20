import re

import pytest

from tests.fakes.documents import FILLER, article, long_text, pdf
from tests.fakes.loopback import Response
from tests.support import call, connect, data, text, used

SECTIONS = article(FILLER * 3, f'</p><h2 id="fees">Dues</h2><p>{FILLER * 3} It is 412 crowns.')


def gaps(result):
    return [int(offset) for offset in re.findall(r"\[… offset=(\d+)\]", text(result))]


async def test_the_rest_of_a_page_is_behind_a_free_gap_and_a_goal_searches_it(site):
    site.routes["/"] = article(FILLER * 4).replace("All rights reserved", "Telephone 555 0199")
    async with connect(allow_private=True) as client:
        first = await call(client, "browse", url=site.url)
        rest = await call(client, "browse", url=site.url, offset=gaps(first)[0])
        aimed = await call(client, "browse", url=site.url, goal="telephone number")
    assert "555 0199" not in text(first) and "555 0199" in text(rest) and used(rest, "browse") == 1
    assert "555 0199" in text(aimed) and FILLER * 3 in text(aimed)


@pytest.mark.parametrize("flags", [{"no_cache": True}, {"cache_ttl": "0s"}])
async def test_reading_on_serves_the_copy_that_was_paid_for(site, flags):
    site.queue = [long_text(40).encode(), long_text(40).replace("Entry", "Edition").encode()]
    async with connect(allow_private=True, **flags) as client:
        first = await call(client, "browse", url=site.url, max_chars=1000)
        rest = await call(client, "browse", url=site.url, offset=gaps(first)[0])
    assert "Entry 39." in text(rest) and len(site.requests) == 1


@pytest.mark.parametrize("later, said", [("Entry", "Entry 39."), ("Edition", "it has changed")])
async def test_without_the_copy_only_an_unchanged_page_is_free(site, later, said):
    site.queue = [long_text(40).encode(), long_text(40).replace("Entry", later).encode()]
    for offset in (0, 1000):
        async with connect(allow_private=True, no_cache=True, session="job") as client:
            result = await call(client, "browse", url=site.url, offset=offset)
    assert said in text(result) and "Edition" not in text(result) and used(result, "browse") == 1


@pytest.mark.parametrize(
    "page, fragment, start",
    [
        (SECTIONS, "fees", "## Dues"),
        (SECTIONS, ":~:text=412%20crowns", "The harbour"),
        (b"# Port\n\nLead.\n\n## Berth fees\n\nIt is 412 crowns.", "berth-fees", "## Berth fees"),
        (pdf("One.", "It is 412 crowns."), "page=2", "## Page 2"),
    ],
    ids=["id", "text", "heading", "page"],
)
async def test_a_fragment_leads_to_its_section_and_the_top_stays_free(site, page, fragment, start):
    site.routes["/"] = page
    async with connect(allow_private=True) as client:
        section = await call(client, "browse", url=f"{site.url}/#{fragment}")
        top = await call(client, "browse", url=f"{site.url}/#{fragment}", offset=gaps(section)[0])
    assert f"\n\n[… offset=1]\n{start}" in text(section) and "412 crowns" in text(section)
    assert text(top).split("\n\n")[1].startswith("#") and used(top, "browse") == 1


async def test_two_sections_of_a_page_cost_one_unit(site):
    site.routes["/"] = SECTIONS
    async with connect(allow_private=True) as client:
        result = await call(client, "browse", url=[f"{site.url}/#fees", f"{site.url}/#gone"])
    assert text(result).count("Title:") == 2 and "no such #section" in text(result)
    assert used(result, "browse") == 1 and "gave nothing" not in text(result)


async def test_the_head_names_the_author_and_the_links_for_the_goal_come_first(site):
    head = '<meta name="author" content="Harbour Office"><meta name="date" content="2021-03-04">'
    site.routes["/"] = article(f'{FILLER * 3} See <a href="/tides#may">tides</a>.', head=head)
    async with connect(allow_private=True) as client:
        result = await call(client, "browse", url=site.url, goal="is there a gift shop")
    assert "\nAuthor: Harbour Office\nDate: 2021-03-04\n" in text(result)
    assert f"Links:\n[Gift shop]({site.url}/shop)\n" in text(result) and "/tides#may)" in text(result)
    assert data(result)["pages"][0]["date"] == "2021-03-04"


@pytest.mark.parametrize(
    "filler, fact, goal, is_foreign",
    [
        ("Контора ведёт учёт грузов. ", "Маяком управлял смотритель.", "кто работал на маяке", False),
        ("बंदरगाह माल का हिसाब रखता है। ", "प्रकाशस्तंभों की संख्या तीन है।", "कितने प्रकाशस्तंभ", False),
        ("Контора ведёт учёт грузов. ", "Маяком управлял смотритель.", "who kept the lighthouse", True),
        ("Das Büro führt Buch über Fracht. ", "Der Leuchtturm ist alt.", "how old is the lighthouse", True),
    ],
)
async def test_a_page_is_ranked_in_its_own_language(site, filler, fact, goal, is_foreign):
    site.routes["/"] = Response(f"{filler * 300}{fact} {filler * 300}".encode())
    async with connect(allow_private=True) as client:
        shown = text(await call(client, "browse", url=site.url, goal=goal, max_chars=1000))
    assert ("in the page's language" in shown, fact in shown) == (is_foreign, not is_foreign)
