"""How often the first reply loses half of a page's text, once the page has mistakes that browsers forgive.

Each mistake is made in each page, at random places before the page's end. The text is the labelled main
content. A page counts only under a mistake if it kept half of its text without one.
"""

import random
import re
from collections import Counter

from bats_server.documents.document import UnreadableError
from bats_server.documents.formats import read_document
from benchmarks.common import report, run
from benchmarks.page_scores import labelled_pages, word_scores

# A mistake inside these would change the text in a browser too.
RAW_TEXT = re.compile(
    r"<(script|style|textarea|title|svg|template|noscript)\b.*?</\1\s*>|<!--.*?-->", re.S | re.I
)


def changing(pattern, replacement, times=3):
    def damage(markup, dice):
        raw = [each.span() for each in RAW_TEXT.finditer(markup)]
        found = [m for m in re.finditer(pattern, markup, re.I) if not any(a <= m.start() < b for a, b in raw)]
        for match in sorted(dice.sample(found, min(times, len(found))), key=lambda m: -m.start()):
            markup = markup[: match.start()] + match.expand(replacement) + markup[match.end() :]
        return markup

    return damage


MISTAKES = {
    "a div left open in a button": changing(r"<body[^>]*>", r"\g<0><button>Menu<div></button>"),
    "a div left open in an inline element": changing(r"</(button|a|span|label|li|h\d)>", r"<div>\g<0>", 10),
    "a table left open in a link": changing(r"</a>", r"<table><tr><td>\g<0>", 1),
    "an unclosed div": changing(r"</div>", ""),
    "an unclosed menu or header": changing(r"</(nav|header|aside|form|ul)>", ""),
    "an unclosed control": changing(r"</(button|label|option|select)>", ""),
    "an unclosed link or emphasis": changing(r"</(a|b|i|em|strong|span)>", "", 20),
    "an unclosed heading": changing(r"</h\d>", ""),
    "no optional end tags": changing(r"</(p|li|td|tr|dd|dt|head)>", "", 10_000),
    "a wrong end tag": changing(r"</h\d>", "</h6>"),
    "stray end tags": changing(r"<p\b", r"</span></p></form></body>\g<0>"),
    "a stray end of a div": changing(r"<div\b", r"</div>\g<0>"),
    "misnested emphasis": changing(r"</p>", r"<b><i>\g<0></b></i>"),
    "a self-closed div or link": changing(r"<div\b", r'<div class="clear"/><a name="x"/>\g<0>'),
    "text in the head": changing(r"<head[^>]*>", r"\g<0>Warning: deprecated<div>"),
}


def first_reply(markup):
    try:
        document = read_document(markup.encode(), "https://example.org/", "text/html; charset=utf-8")
    except UnreadableError:
        return ""
    return document.text[: document.main_end]


def loses_half(row, markup):
    return word_scores(row, first_reply(markup))[1] < 0.5


async def main(folder):
    rows, lost, tried = list(labelled_pages(folder)), Counter(), 0
    for row, markup in rows:
        if loses_half(row, markup):
            lost["as published"] += 1
            continue
        for name, damage in MISTAKES.items():
            tried += 1
            lost[name] += loses_half(row, damage(markup, random.Random(row["file"] + name)))
    print(dict(+lost))
    report(f"of {len(rows)} pages as published", lost.pop("as published", 0) / len(rows), at_most=0.01)
    report(f"of {tried} damaged pages", lost.total() / tried, at_most=0.01)


if __name__ == "__main__":
    run(main, data="the data folder")
