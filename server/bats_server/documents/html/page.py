"""A web page as a document: its main content, and then everything else that it shows."""

import re

from bats_server.documents.document import NEXT_PAGE, Document, Link, NeedsBrowserError, UnreadableError
from bats_server.documents.html import obstacles
from bats_server.documents.html.blocks import Block, Layout
from bats_server.documents.html.byline import shown_author, shown_date
from bats_server.documents.html.choose import main_content
from bats_server.documents.html.declared import Declared
from bats_server.documents.html.furniture import Signs
from bats_server.documents.html.links import Resolver
from bats_server.documents.html.parsing import Element, parse, text_of
from bats_server.documents.html.render import render
from bats_server.documents.html.selection import Selection
from bats_server.documents.html.writing import Writer, to_markdown

REST_HEADING = "# Elsewhere on the page"
_NEXT = re.compile(r"\bnext\b", re.I)


def read_html(markup: str, url: str) -> Document:
    root, missing = parse(markup)
    layout, declared = render(root), Declared(root, url)
    signs, everything = Signs(layout), Selection.of_all(layout.blocks)
    base = root.find("head/base[@href]")
    resolver = Resolver(url, "" if base is None else base.get("href", ""))
    title = _title(root, layout)
    onward = resolver.elsewhere(obstacles.onward_href(root, everything, signs))
    if not onward:
        try:
            obstacles.refuse_walls_and_shells(root, everything, signs, title)
        except NeedsBrowserError:
            if not declared.article_body:
                raise
            text = to_markdown(declared.article_body)
            return Document(url, title, text, author=declared.author, date=declared.date)
    if not (layout.blocks or onward):
        raise UnreadableError(f"it is a page with no text. {missing}".strip(". "))

    main = main_content(layout, signs, everything, declared.kind).places
    writer = Writer(resolver)
    rest_at = _write(writer, layout.blocks, main)
    if onward:
        writer.write(f"This page leads on to {onward}")
    return Document(
        url,
        title,
        writer.text,
        (*writer.links, *_next_page(root, resolver)),
        rest_at,
        writer.anchors,
        author=declared.author or shown_author(layout, signs, main),
        date=declared.date or shown_date(layout, signs, main),
        missing=missing,
        leads_to=onward,
    )


def _write(writer: Writer, blocks: list[Block], main: list[int]) -> int | None:
    """Returns where the main content ends, if anything follows it."""
    writer.write_blocks(blocks[place] for place in main)
    if len(main) == len(blocks):
        return None
    rest_at, chosen = writer.length, set(main)
    writer.write(REST_HEADING)
    writer.write_blocks(block for place, block in enumerate(blocks) if place not in chosen)
    return rest_at


def _title(root: Element, layout: Layout) -> str:
    titles = (title for title in root.iter("title") if next(title.iterancestors("svg"), None) is None)
    headlines = (block.text.removeprefix("# ") for block in layout.blocks if block.is_headline)
    return next(map(text_of, titles), "") or next(headlines, "")


def _next_page(root: Element, resolver: Resolver) -> list[Link]:
    hrefs = (each.get("href", "") for each in root.iter("link", "a") if _NEXT.search(each.get("rel", "")))
    target = resolver.elsewhere(next(hrefs, ""))
    return [Link(NEXT_PAGE, target)] if target else []
