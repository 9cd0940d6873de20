"""Where an article begins and ends, on a page that is one."""

from collections.abc import Iterator

from bats_server.documents.html.blocks import BlockKind, Box, Layout
from bats_server.documents.html.furniture import Sign, Signs
from bats_server.documents.html.running_text import SHORTEST_SENTENCE, running_text
from bats_server.documents.html.selection import Selection

_SHORTEST_ARTICLE = 250
_LONG_TEXT = 1000
_SHARE_OF_PROSE = 0.5
_SHARE_OF_ALL_TEXT = 0.3
_SHORTEST_STANDFIRST = 80
_PROSE_IN_A_TEASER = 0.4
_PROSE_IN_A_SEQUEL = 0.85
_LEAST_LEFT = 0.5
_WRAPPERS = ("div", "aside", "section", "header")
_PARTS_OF_A_TEXT = ("p", "ul", "ol", "li", "dl", "dd", "table", "tbody", "blockquote")


def article_in(
    layout: Layout, signs: Signs, candidates: Selection, headline: int | None, *, is_a_story: bool
) -> Selection | None:
    """None when no one text makes up most of the page, as on a listing or a product page."""
    sentences = (place for place in candidates.places if layout.blocks[place].prose >= SHORTEST_SENTENCE)
    if not (is_a_story or _dominates(candidates.only(sentences), candidates)):
        return None
    text = _below(headline, running_text(candidates, signs))
    if not (_dominates(text, candidates) or (is_a_story and _follows(text, headline, candidates))):
        return None
    home = _home_of(layout, text)
    body = candidates.only(candidates.places_in(home))
    inside = (box for box in layout.boxes[layout.boxes.index(home) + 1 :] if box.start < home.end)
    trimmed = body.without(inside, unless=lambda box: not _is_extra(box, signs, body, text))
    # When little is left, the text's own paragraphs bear a misleading name.
    if trimmed.prose > _LEAST_LEFT * body.prose:
        body = trimmed
    places = {*body.places, *_lead(candidates.without(signs.boxes(Sign.EXTRA)), headline, home)}
    for sequel in _sequels(layout, candidates, text):
        places.update(candidates.places_in(sequel))
    return candidates.only(places - set(_headings_over_nothing(candidates, places)))


def _dominates(text: Selection, page: Selection) -> bool:
    # A few lines above a list of links introduce the list. A long text is not there for the links below it.
    of_all_text = _SHARE_OF_ALL_TEXT if text.prose > _LONG_TEXT else _SHARE_OF_PROSE
    return text.prose >= max(_SHORTEST_ARTICLE, _SHARE_OF_PROSE * page.prose, of_all_text * page.size)


def _below(headline: int | None, text: Selection) -> Selection:
    """A few sentences above the headline are the site's, such as its motto."""
    below = text.only(place for place in text.places if headline is None or place >= headline)
    return below if text.prose - below.prose < _SHORTEST_ARTICLE else text


def _follows(text: Selection, headline: int | None, page: Selection) -> bool:
    """A short story on a busy page is known by standing right under the headline."""
    if headline is None or text.prose < _SHORTEST_ARTICLE or text.places[-1] < headline:
        return False
    between = page.only(place for place in page.places if headline < place < text.places[0])
    return between.prose < text.prose / 2


def _home_of(layout: Layout, text: Selection) -> Box:
    around = layout.blocks[text.places[0]].box.lineage()
    return next(box for box in around if box.holds(text.places[-1]) and box.tag not in _PARTS_OF_A_TEXT)


def _is_extra(box: Box, signs: Signs, body: Selection, text: Selection) -> bool:
    """Between the first sentence and the last only teasers go. Before and after them, widgets go too."""
    is_widget = box.tag in _WRAPPERS and bool(box.classes)
    is_mostly_links = body.prose_in(box) < _PROSE_IN_A_TEASER * body.size_in(box)
    is_within_the_text = text.places[0] < box.end and box.start <= text.places[-1]
    looks_extra = (is_widget and is_mostly_links) if is_within_the_text else (is_widget or is_mostly_links)
    if not (looks_extra or signs.has(box, Sign.EXTRA)):
        return False
    if text.prose_in(box) > text.prose / 4 or signs.has(box, Sign.NOTE) or box.has_a_quotation:
        return False
    blocks = (body.blocks[place] for place in body.places_in(box))
    return not any(block.kind in (BlockKind.ROW, BlockKind.CODE) or block.is_headline for block in blocks)


def _lead(candidates: Selection, headline: int | None, home: Box) -> Iterator[int]:
    """The headline, and what sums the text up, often stand above the text's own box."""
    if headline is None:
        return
    yield headline
    for place in candidates.places:
        block = candidates.blocks[place]
        is_summary = block.prose >= _SHORTEST_STANDFIRST or block.kind in (BlockKind.ROW, BlockKind.CODE)
        if headline < place < home.start and is_summary:
            yield place


def _sequels(layout: Layout, candidates: Selection, text: Selection) -> Iterator[Box]:
    """Boxes of the same make as the text's own: its part after an advert, further posts, the answers."""
    own = {
        (box.tag, box.classes): box
        for box in layout.blocks[text.places[len(text.places) // 2]].box.lineage()
        if (box.classes or box.tag in ("article", "main")) and text.prose_in(box) > text.prose / 2
    }

    def is_sequel(box: Box) -> bool:
        model = own.get((box.tag, box.classes))
        if model is None or box.overlaps(model):
            return False
        return candidates.prose_in(box) > _PROSE_IN_A_SEQUEL * candidates.size_in(box)

    return filter(is_sequel, layout.boxes)


def _headings_over_nothing(candidates: Selection, kept: set[int]) -> Iterator[int]:
    """Those whose whole section, up to the next heading of their level, was left out."""
    filled_levels: set[int] = set()
    for place in reversed(candidates.places):
        block = candidates.blocks[place]
        if block.kind is not BlockKind.HEADING:
            filled_levels.update(range(1, 7) if place in kept else ())
            continue
        level = block.text.index(" ")
        is_over_nothing = level not in filled_levels and place + 1 not in kept
        if is_over_nothing and not block.is_headline and block.prose < _SHORTEST_STANDFIRST:
            yield place
        filled_levels -= set(range(level, 7))
