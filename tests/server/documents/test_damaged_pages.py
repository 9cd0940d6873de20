"""Mistakes that browsers forgive, misleading names, and what stands inside an article without being of it."""

import re
from pathlib import Path

import pytest

import bats_server
from bats_server.documents.formats import read_document

SENTENCES = [
    f"The {n}th ferry left the harbour at dawn, and its crew counted the gulls. " * 3 for n in range(8)
]
TEXT = "".join(f"<p>{each}</p>" for each in SENTENCES)
STORY = '<meta property="article:published_time" content="2026-01-02">'


def first_reply_and_rest(body, head=""):
    page = read_document(
        f"<html><head>{head}</head><body>{body}</body></html>".encode(), "https://a.invalid/"
    )
    return page.text[: page.main_end], page.text[page.main_end :]


@pytest.mark.parametrize(
    "before",
    [
        "<button>Menu<div></button>",
        "<button>Menu",
        "<label>Search",
        '<nav><a href="/">Home</a><div></nav>',
        '<header><ul><li><a href="/">Home<div></a></li></ul></header>',
    ],
)
def test_a_tag_left_open_does_not_swallow_the_article(before):
    first, _ = first_reply_and_rest(
        f"{before}<article><h1>Ferries</h1>{TEXT}</article><footer>Legal</footer>"
    )
    assert all(each.strip() in first for each in SENTENCES)


@pytest.mark.parametrize("tag", ['section class="toc-para"', 'div class="ad-{}"', "aside"])
def test_a_misleading_name_on_every_part_does_not_remove_them_all(tag):
    parts = (f"<{tag.format(n)}><p>{each}</p></{tag.split()[0]}>" for n, each in enumerate(SENTENCES))
    first, _ = first_reply_and_rest(f'<nav><a href="/">Home</a></nav><h1>Ferries</h1>{"".join(parts)}')
    assert all(each.strip() in first for each in SENTENCES)


def test_credits_teasers_appeals_and_notes_come_after_the_first_reply():
    asides = [
        "<p>Photo: Harbour Archive</p>",
        '<p>Read more: <a href="/b">How the second ferry line came to be founded</a></p>',
        "<p><em>The author has written three books about the sea, and lives beside it.</em></p>",
        "<p>Subscribe to our newsletter, so that we can go on reporting from the coast.</p>",
    ]
    body = f"<h1>Ferries</h1>{asides[0]}{TEXT}{asides[1]}<p>So it ended.</p>{asides[2]}{asides[3]}"
    first, rest = first_reply_and_rest(f"<nav>Home</nav><article>{body}</article>", STORY)
    assert first.strip().endswith("So it ended.") and "Photo" not in first and "Read more" not in first
    assert all(word in rest for word in ("Photo", "Read more", "three books", "Subscribe"))


def test_no_pattern_repeats_a_group_possessively():
    """Before Python 3.11.5 that matches wrongly. An atomic group does the same, and is safe."""
    sources = Path(bats_server.__file__).parents[2].glob("*/bats_*/**/*.py")
    possessive = re.compile(r"(?<!\\)\)(?:[*+?]|\{+[\d,]+\}+)\+")
    assert [path.name for path in sources if possessive.search(path.read_text(encoding="utf-8"))] == []
