"""Where an article begins and ends, on a page that is one."""

from collections.abc import Iterator

from bats_server.documents.html.blocks import BlockKind, Box, Layout
from bats_server.documents.html.boilerplate import Signal, Signals
from bats_server.documents.html.running_text import SHORTEST_SENTENCE, running_text
from bats_server.documents.html.selection import Selection

_SHORTEST_ARTICLE = 250
_LONG_TEXT = 1000
_SHARE_OF_PROSE = 0.5
_SHARE_OF_ALL_TEXT = 0.3
_SHORTEST_SUMMARY = 80
_PROSE_IN_A_TEASER = 0.4
_PROSE_IN_A_CONTINUATION = 0.85
_LEAST_LEFT = 0.5
_WRAPPERS = ("div", "aside", "section", "header")
_PARTS_OF_A_TEXT = ("p", "ul", "ol", "li", "dl", "dd", "table", "tbody", "blockquote")


def article_in(
    layout: Layout, signals: Signals, candidates: Selection, headline: int | None, *, is_a_story: bool
) -> Selection | None:
    """Return the blocks of the page's article.

    Return None if no one text makes up most of the page, as on a listing or a product page.
    """
    sentences = (index for index in candidates.indexes if layout.blocks[index].prose >= SHORTEST_SENTENCE)
    if not (is_a_story or _dominates(candidates.only(sentences), candidates)):
        return None
    text = _from_the_headline(headline, running_text(candidates, signals))
    if not (
        _dominates(text, candidates) or (is_a_story and _follows_the_headline(text, headline, candidates))
    ):
        return None
    container = _container_of(layout, text)
    body = candidates.only(candidates.indexes_in(container))
    inside = (box for box in layout.boxes[layout.boxes.index(container) + 1 :] if box.start < container.end)
    trimmed = body.without(inside, unless=lambda box: not _is_extra(box, signals, body, text))
    # When little is left, the text's own paragraphs bear a misleading name.
    if trimmed.prose > _LEAST_LEFT * body.prose:
        body = trimmed
    indexes = {*body.indexes, *_lead(candidates.without(signals.boxes(Signal.EXTRA)), headline, container)}
    for continuation in _continuations(layout, candidates, text):
        indexes.update(candidates.indexes_in(continuation))
    return candidates.only(indexes - set(_headings_of_dropped_sections(candidates, indexes)))


def _dominates(text: Selection, page: Selection) -> bool:
    # A few lines above a list of links introduce the list. A long text is not there for the links below it.
    of_all_text = _SHARE_OF_ALL_TEXT if text.prose > _LONG_TEXT else _SHARE_OF_PROSE
    return text.prose >= max(_SHORTEST_ARTICLE, _SHARE_OF_PROSE * page.prose, of_all_text * page.size)


def _from_the_headline(headline: int | None, text: Selection) -> Selection:
    """Drop the text above the headline if it is short.

    A few sentences there are the site's, such as its motto.
    """
    below = text.only(index for index in text.indexes if headline is None or index >= headline)
    return below if text.prose - below.prose < _SHORTEST_ARTICLE else text


def _follows_the_headline(text: Selection, headline: int | None, page: Selection) -> bool:
    """Tell whether the text stands right under the headline.

    That is how a short story is found on a busy page.
    """
    if headline is None or text.prose < _SHORTEST_ARTICLE or text.indexes[-1] < headline:
        return False
    between = page.only(index for index in page.indexes if headline < index < text.indexes[0])
    return between.prose < text.prose / 2


def _container_of(layout: Layout, text: Selection) -> Box:
    """Return the innermost box around the whole text that is not a paragraph, list, table or quotation."""
    around = layout.blocks[text.indexes[0]].box.lineage()
    return next(box for box in around if box.holds(text.indexes[-1]) and box.tag not in _PARTS_OF_A_TEXT)


def _is_extra(box: Box, signals: Signals, body: Selection, text: Selection) -> bool:
    """Tell whether a box inside the article should be left out.

    Between the first sentence and the last only teasers are. Before and after them, widgets are too.
    """
    is_widget = box.tag in _WRAPPERS and bool(box.classes)
    is_mostly_links = body.prose_in(box) < _PROSE_IN_A_TEASER * body.size_in(box)
    is_within_the_text = text.indexes[0] < box.end and box.start <= text.indexes[-1]
    looks_extra = (is_widget and is_mostly_links) if is_within_the_text else (is_widget or is_mostly_links)
    if not (looks_extra or signals.has(box, Signal.EXTRA)):
        return False
    if text.prose_in(box) > text.prose / 4 or signals.has(box, Signal.NOTE) or box.has_a_quotation:
        return False
    blocks = (body.blocks[index] for index in body.indexes_in(box))
    return not any(block.kind in (BlockKind.ROW, BlockKind.CODE) or block.is_headline for block in blocks)


def _lead(candidates: Selection, headline: int | None, container: Box) -> Iterator[int]:
    """Yield the headline and the summary under it, which often stand above the text's own box."""
    if headline is None:
        return
    yield headline
    for index in candidates.indexes:
        block = candidates.blocks[index]
        is_summary = block.prose >= _SHORTEST_SUMMARY or block.kind in (BlockKind.ROW, BlockKind.CODE)
        if headline < index < container.start and is_summary:
            yield index


def _continuations(layout: Layout, candidates: Selection, text: Selection) -> Iterator[Box]:
    """Return the other boxes of prose that have the same tag and classes as the text's own.

    These are its part after an advert, further posts, or the answers to a question.
    """
    own = {
        (box.tag, box.classes): box
        for box in layout.blocks[text.indexes[len(text.indexes) // 2]].box.lineage()
        if (box.classes or box.tag in ("article", "main")) and text.prose_in(box) > text.prose / 2
    }

    def is_continuation(box: Box) -> bool:
        model = own.get((box.tag, box.classes))
        if model is None or box.overlaps(model):
            return False
        return candidates.prose_in(box) > _PROSE_IN_A_CONTINUATION * candidates.size_in(box)

    return filter(is_continuation, layout.boxes)


def _headings_of_dropped_sections(candidates: Selection, kept: set[int]) -> Iterator[int]:
    """Yield the headings whose whole section, up to the next heading of their level, was left out."""
    filled_levels: set[int] = set()
    for index in reversed(candidates.indexes):
        block = candidates.blocks[index]
        if block.kind is not BlockKind.HEADING:
            filled_levels.update(range(1, 7) if index in kept else ())
            continue
        level = block.text.index(" ")
        is_over_nothing = level not in filled_levels and index + 1 not in kept
        if is_over_nothing and not block.is_headline and block.prose < _SHORTEST_SUMMARY:
            yield index
        filled_levels -= set(range(level, 7))
