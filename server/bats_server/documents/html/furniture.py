"""What a box's tag, role and names say that it is: a menu, a pop-up, a note, a comment and so on."""

import re
from enum import IntEnum, auto
from functools import lru_cache

from bats_server.documents.html.blocks import Box, Layout


class Sign(IntEnum):
    OVERLAY = auto()
    FURNITURE = auto()
    """Declared by a tag or a role."""
    FURNITURE_NAME = auto()
    DOUBTFUL_NAME = auto()
    """One that furniture has, but that a text can also be about."""
    EXTRA = auto()
    """Beside an article it is furniture. On a listing or a product page it is content."""
    COMMENTS = auto()
    SOURCES = auto()
    NOTE = auto()
    FORM = auto()


_NAMES = {
    Sign.OVERLAY: "cookie cookies consent gdpr modal",
    Sign.FURNITURE_NAME: """nav navbar navigation navbox menubar submenu megamenu breadcrumb
        breadcrumbs pagination pager footer masthead topbar toolbar sidebar popup popover drawer dropdown
        tooltip newsletter signup ad ads advert advertisement sponsored toc noprint respond
        notices""",
    Sign.DOUBTFUL_NAME: """menu subscribe login share sharing social related similar recommended
        recommendations upsell upsells skip tags filter filters facets swatch swatches announcement""",
    Sign.EXTRA: """author byline bio copyright credit player teaser teasers rating promo cta donate
        gallery disclaimer paywall""",
    Sign.COMMENTS: "comment comments commentlist disqus reviews",
    Sign.SOURCES: "references bibliography citations",
    Sign.NOTE: "note warning caution tip callout admonition alert important info infobox footnote footnotes",
}
_SIGN_OF_WORD = {word: sign for sign, words in _NAMES.items() for word in words.split()}
_SIGN_OF_KIND = {
    **dict.fromkeys(("dialog", "alertdialog"), Sign.OVERLAY),
    **dict.fromkeys(("nav", "navigation", "banner", "contentinfo", "complementary"), Sign.FURNITURE),
    **dict.fromkeys(("search", "menubar", "toolbar"), Sign.FURNITURE),
    "note": Sign.NOTE,
    "form": Sign.FORM,
}
# `has-sidebar`, `tag-social` and `modal-open` say what an element is beside or about, not what it is.
_DESCRIPTIVE = re.compile(
    r"(?:js|has|with|no|not|is|tag|category|show|hide|enable|without)[-_]"
    r"|.*(?:[:\[]|[-_](?:enabled|disabled|open|active)$)"
)
_GENERATED = re.compile(r"[0-9a-f]{4,}(?:-[0-9a-f]{4,})+|[0-9a-f]{6,}")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_COMPOUND = re.compile(r"^\w{3,6}nav$")
_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_BY_THEIR_PLACE = ("aside", "header", "footer")
_NONE: frozenset[Sign] = frozenset()


class Signs:
    def __init__(self, layout: Layout) -> None:
        mains = (box for box in layout.boxes if box.is_main or box.tag == "body")
        around_the_content = {outer for box in mains for outer in box.lineage()}
        candidates = (box for box in layout.boxes if box not in around_the_content)
        self._signs = {box: signs for box in candidates if (signs := _signs_of(box))}

    def has(self, box: Box, sign: Sign) -> bool:
        return sign in self._signs.get(box, _NONE)

    def boxes(self, *wanted: Sign) -> list[Box]:
        """Each comes before the boxes inside it."""
        return [box for box, signs in self._signs.items() if not signs.isdisjoint(wanted)]


def is_named_after_its_heading(box: Box) -> bool:
    """The id of a section on "Social security" is made from its heading, and says nothing of its kind."""
    heading = next(box.element.iter(*_HEADINGS), None)
    return heading is not None and _letters(box.id) in _letters("".join(heading.itertext()))


def _signs_of(box: Box) -> frozenset[Sign]:
    signs = _declared(box.tag, box.role, box.classes)
    if box.id and (by_id := _named(box.id)) and not is_named_after_its_heading(box):
        signs |= by_id
    # Older pages say with an id what newer ones say with a tag.
    part = "header" if box.id == "header" else box.tag
    if box.is_hidden or (part in _BY_THEIR_PLACE and _is_the_sites(box, part, Sign.NOTE in signs)):
        signs |= {Sign.FURNITURE}
    return signs


def _is_the_sites(box: Box, part: str, is_a_note: bool) -> bool:
    if part == "aside":
        return not (is_a_note or _is_in(box, "article"))
    if part == "header":
        return not _is_in(box, "article", "main", "section") and box.element.find(".//h1") is None
    # The footer of a quotation or a figure says whose it is.
    return not _is_in(box, "blockquote", "figure")


def _is_in(box: Box, *kinds: str) -> bool:
    return any(outer.tag in kinds or outer.role in kinds for outer in box.lineage())


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, text)).lower()


@lru_cache(maxsize=20_000)
def _declared(tag: str, role: str, classes: str) -> frozenset[Sign]:
    by_kind = {_SIGN_OF_KIND[kind] for kind in (tag, role) if kind in _SIGN_OF_KIND}
    return _NONE.union(by_kind, *map(_named, classes.split()))


@lru_cache(maxsize=20_000)
def _named(name: str) -> frozenset[Sign]:
    words = (_COMPOUND.sub("nav", word.lower()) for word in _WORD.findall(_GENERATED.sub(" ", name)))
    signs = frozenset(_SIGN_OF_WORD[word] for word in words if word in _SIGN_OF_WORD)
    return _NONE if signs and _DESCRIPTIVE.match(name) else signs
