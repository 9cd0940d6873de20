"""Markup to a tree, with as little lost as a browser would lose."""

import re
from typing import NamedTuple

from lxml import etree
from selectolax.lexbor import LexborHTMLParser

from bats_server.documents.document import UnreadableError

Element = etree._Element
Attributes = dict[str, str]

MAX_CHARACTERS = 8_000_000
MAX_DEPTH = 2048
"""The depth of nesting at which libxml2 stops reading."""
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\r")
# libxml2 drops whatever follows </html>, and browsers do not.
_EARLY_ENDS = re.compile(rb"</(?i:html|body)\s*>")
# Both parsers make the same of an end tag that is merely one too many for these.
_HARMLESS = re.compile(r"Unexpected end tag : (?:p|br|hr|img|input|link|meta|script|head)$")
_WRAPPERS = re.compile(rb"</?(?:(div|section|article|blockquote|center)|span|font|[biu])(?:\s[^<>]*)?>", re.I)


class Parsed(NamedTuple):
    """A page's tree, and a sentence about the part that could not be parsed, if there is one."""

    root: Element
    missing: str = ""


class _Tree(NamedTuple):
    """The result of one run of libxml2."""

    root: Element
    is_whole: bool
    is_misnested: bool


def parse(markup: str) -> Parsed:
    if len(markup) > MAX_CHARACTERS:
        raise UnreadableError(f"it is an HTML page over the limit of {MAX_CHARACTERS:,} characters")
    data = markup.encode("utf-8", "replace")
    if any(code in data for code in _CONTROLS):  # To look for them is far quicker than to delete them.
        data = data.translate(None, _CONTROLS)
    data = _EARLY_ENDS.sub(b"", data)
    root, is_whole, is_misnested = _parse(data)
    if not is_whole:
        # Such depth comes from wrappers that were never closed, and the text can do without them.
        root, is_whole, _ = _parse(_WRAPPERS.sub(lambda tag: b"<hr>" if tag[1] else b"", data))
    elif is_misnested:
        # HTML5's rules take quadratic time on a very deep page, so this comes only after the test of depth.
        mended = _parse(_as_a_browser_nests_it(data))
        root = mended.root if mended.is_whole else root
    too_deep = (
        f"The page is nested more than {MAX_DEPTH} levels deep, and what follows that point is missing."
    )
    return Parsed(root, "" if is_whole else too_deep)


def text_of(element: Element) -> str:
    return " ".join("".join(element.itertext()).split())


def _parse(data: bytes) -> _Tree:
    parser = etree.HTMLParser(
        encoding="utf-8", remove_comments=True, remove_pis=True, huge_tree=True, collect_ids=False
    )
    root = etree.fromstring(data, parser) if data.strip() else None
    errors = parser.error_log
    return _Tree(
        etree.Element("html") if root is None else root,
        is_whole=not any(error.level == etree.ErrorLevels.FATAL for error in errors),
        is_misnested=any(map(_is_misnesting, errors)),
    )


def _is_misnesting(error: etree._LogEntry) -> bool:
    return error.type == etree.ErrorTypes.ERR_TAG_NAME_MISMATCH and not _HARMLESS.match(error.message)


def _as_a_browser_nests_it(data: bytes) -> bytes:
    """Write the page again with every element closed where HTML5 closes it, which libxml2 does not know."""
    return (LexborHTMLParser(data).html or "").encode("utf-8", "replace")
