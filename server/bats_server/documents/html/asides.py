"""What stands inside an article's own box and is no part of its text: credits, teasers, appeals and notes."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from bats_server.documents.html.blocks import Block, BlockKind
from bats_server.documents.html.selection import Selection

_PARAGRAPH, _FEWEST_PARAGRAPHS = 120, 2
_LONGEST_CREDIT, _LONGEST_NOTE = 160, 500
_SHORTEST_TEASER = 25
_BLOCKS_OF_AN_OPENING = 6
_MOSTLY_LINKS, _ONLY_LINKS = 0.6, 0.9
_LAST_PART = 0.2
_TEASERS_UNDER_A_HEADING = 2
_LEAST_LEFT = 0.7
_NOTE_TAGS = {"em", "i", "small", "a", "br"}
_SENTENCE_END = re.compile(r"[.!?…。！？؟।][\"'”“’»«」]*$")
_CAPTION_NAME = re.compile(r"caption|bildunterschrift|legende", re.I)
_PICTURE = re.compile(r"\[Image: [^\]]*\]")
_CREDIT = re.compile(
    r"©|\(c\) |\b(?:getty|shutterstock|istock|unsplash|pixabay|imago|alamy)"
    r"|\b(?:photos?|photograph(?:er)?|fotos?|bild(?:er|quelle)?|images?|picture|illustration|grafik|credits?|"
    r"crédit|quelle|zdjęcie|fot\.)(?: credits?| copyright| courtesy| by\b|\s*:)",
    re.I,
)
_DATE_OR_TIME = re.compile(r"\b(?:19|20)\d\d\b|\d[:.]\d\d|\d ?min|\d月\d", re.I)
_APPEAL = re.compile(
    r"\b(?:subscri|newsletter|sign up|follow (?:us|me|him|her|them)\b|donat(?:e|ion)|patreon"
    r"|support (?:us|our)\b"
    r"|become a (?:member|patron|supporter)|in the comments|leave a comment|let (?:us|me) know|share this"
    r"|affiliate|all rights reserved|copyright|originally (?:appeared|published)"
    r"|contributed (?:to this|reporting)|can be reached"
    r"|is an? (?:[\w-]+ ){0,3}(?:writer|reporter|journalist|editor|correspondent|columnist)"
    r"|abonn|spende|folg(?:e|t|en sie) (?:uns|mir)|unterstütz\w+ (?:sie )?(?:uns|mich)|kommentar|alle rechte"
    r"|suscr[ií]b|síguenos|suivez-nous|seguici|iscriviti|assine|siga-nos|wesprzyj|подпис)"
    r"|[\w.]@[\w-]+\.\w|(?<!\w)@\w{3}|©|责任编辑|版权|转载",
    re.I,
)


def without_asides(article: Selection, *, is_a_story: bool) -> Selection:
    """Trim an article. A page that may be a manual or a paper keeps its captions, links and ending."""
    blocks = article.blocks
    paragraphs = list(islice((i for i in article.indexes if _is_a_paragraph(blocks[i])), _FEWEST_PARAGRAPHS))
    if len(paragraphs) < _FEWEST_PARAGRAPHS:
        return article
    opening = [index for index in article.indexes[:_BLOCKS_OF_AN_OPENING] if index < paragraphs[0]]
    asides = {
        *(index for index in article.indexes if _is_a_credit(blocks[index])),
        *(index for index in opening if _is_a_dateline(blocks[index])),
    }
    if is_a_story:
        asides.update(_closing_matter(article))
        asides.update(p for p in article.indexes if _is_a_caption(blocks[p]) or _is_a_teaser(blocks[p]))
    trimmed = article.only(index for index in article.indexes if index not in asides)
    # In a gallery or a round-up of links, these are the text.
    return trimmed if trimmed.size > _LEAST_LEFT * article.size or len(asides) < 2 else article


def _ends_a_sentence(block: Block) -> bool:
    return _SENTENCE_END.search(block.text[-4:]) is not None


def _is_a_paragraph(block: Block) -> bool:
    return block.kind is BlockKind.TEXT and block.prose >= _PARAGRAPH and not _is_a_caption(block)


def _is_a_credit(block: Block) -> bool:
    if block.kind is not BlockKind.TEXT or block.group or len(block.text) > _LONGEST_CREDIT:
        return False
    return not _ends_a_sentence(block) and bool(_CREDIT.search(_PICTURE.sub("", block.text)))


def _is_a_caption(block: Block) -> bool:
    if block.kind is not BlockKind.TEXT or len(block.text) > _LONGEST_NOTE:
        return False
    boxes = filter(None, (block.box, block.box.parent))
    return any(
        box.tag == "figcaption" or (box.classes and _CAPTION_NAME.search(box.classes)) for box in boxes
    )


def _is_a_dateline(block: Block) -> bool:
    is_a_label = block.kind is BlockKind.TEXT and block.group is None and not _ends_a_sentence(block)
    return (
        is_a_label
        and len(block.text) < _PARAGRAPH
        and bool(block.clickable or _DATE_OR_TIME.search(block.text))
    )


def _is_a_teaser(block: Block) -> bool:
    """Tell whether it is another page's headline, by itself or after a label such as "Read more:"."""
    if block.kind is not BlockKind.TEXT or block.clickable < _SHORTEST_TEASER:
        return False
    has_a_label = ":" in block.text[: block.prose]
    return block.clickable >= (_MOSTLY_LINKS if has_a_label else _ONLY_LINKS) * len(block.text)


def _closing_matter(article: Selection) -> Iterator[int]:
    """Yield the blocks at the end, back to the last one that belongs to the text."""
    last_part = _last_part(article)
    over_teasers = (n for n, index in enumerate(last_part) if _heads_teasers(article.blocks, index))
    end = next(over_teasers, len(last_part))
    yield from last_part[end:]
    for index in reversed(last_part[:end]):
        if not (_is_a_closing_note(article.blocks[index]) or _is_a_label(article.blocks[index])):
            return
        yield index


def _last_part(article: Selection) -> list[int]:
    """Return the last blocks that hold a small share of the prose, and no table or code."""
    left, indexes = _LAST_PART * article.prose, []
    for index in reversed(article.indexes):
        left -= article.blocks[index].prose
        if left < 0 or article.blocks[index].kind in (BlockKind.ROW, BlockKind.CODE):
            break
        indexes.append(index)
    return indexes[::-1]


def _heads_teasers(blocks: Sequence[Block], index: int) -> bool:
    """Tell whether it is a heading such as "More on this", by the links and pictures that follow it."""
    following = blocks[index + 1 : index + 1 + _TEASERS_UNDER_A_HEADING]
    are_teasers = all(each.clickable >= _MOSTLY_LINKS * len(each.text) for each in following)
    has_a_headline = any(each.clickable >= _SHORTEST_TEASER for each in following)
    return blocks[index].kind is BlockKind.HEADING and are_teasers and has_a_headline


def _is_a_label(block: Block) -> bool:
    """Tell whether it is a heading, a link, a tag or a signature, and so no sentence."""
    if block.kind is not BlockKind.TEXT or block.clickable >= _MOSTLY_LINKS * len(block.text):
        return True
    return block.group is None and len(block.text) < _PARAGRAPH / 2 and not _ends_a_sentence(block)


def _is_a_closing_note(block: Block) -> bool:
    is_short = block.kind is BlockKind.TEXT and len(block.text) <= _LONGEST_NOTE
    return is_short and (_is_in_italics(block) or bool(_APPEAL.search(block.text)))


def _is_in_italics(block: Block) -> bool:
    """Tell whether it is set as an editor's or an author's note is."""
    element = block.box.element
    has_upright_text = (element.text or "").strip() or any((each.tail or "").strip() for each in element)
    tags = {each.tag for each in element}
    return not (has_upright_text or block.prefix) and bool(tags & {"em", "i", "small"}) and tags <= _NOTE_TAGS
