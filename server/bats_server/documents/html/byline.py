"""The author and the date as a page shows them near its headline, for pages that declare neither."""

import re
from collections.abc import Iterator, Sequence

from bats_server.documents.html.blocks import Layout
from bats_server.documents.html.boilerplate import Signal, Signals
from bats_server.documents.html.metadata import day
from bats_server.documents.html.parsing import Element, text_of

_BLOCKS_AROUND_THE_START = 6
_LONGEST = 100
_AUTHOR_NAME = re.compile(r"author|byline", re.I)
_DATE_NAME = re.compile(r"(?<![a-z])(?:date|dateline|published|pubdate)|datePublished")
_BY = re.compile(r"^(?:written |posted )?by:? ", re.I)
_YEAR = re.compile(r"(?:19|20)\d\d")


def shown_author(layout: Layout, signals: Signals, main: Sequence[int]) -> str:
    names = (
        text_of(each) for each in _near_the_start(layout, signals, main) if _AUTHOR_NAME.search(_labels(each))
    )
    return _BY.sub("", next((name for name in names if 0 < len(name) <= _LONGEST), ""))


def shown_date(layout: Layout, signals: Signals, main: Sequence[int]) -> str:
    for element in _near_the_start(layout, signals, main):
        if element.tag == "time" or _DATE_NAME.search(_labels(element)):
            date = day(element.get("datetime", "")) or text_of(element)
            if _YEAR.search(date) and len(date) <= _LONGEST:
                return date
    return ""


def _near_the_start(layout: Layout, signals: Signals, main: Sequence[int]) -> Iterator[Element]:
    """Yield the elements of the short lines around the start of the main content, innermost first.

    Sentences and comments are skipped, since a date in one is not the page's.
    """
    start = main[0] if main else 0
    for block in layout.blocks[max(start - 1, 0) : start + _BLOCKS_AROUND_THE_START]:
        is_a_sentence = len(block.text) > _LONGEST or (block.text.endswith(".") and not _BY.match(block.text))
        is_one_line = block.box.end - block.box.start == 1
        is_a_comment = any(signals.has(box, Signal.COMMENTS) for box in block.box.lineage())
        if is_one_line and not is_a_sentence and not is_a_comment:
            yield from reversed(list(block.box.element.iter()))


def _labels(element: Element) -> str:
    return " ".join(element.get(attribute, "") for attribute in ("class", "rel", "itemprop"))
