"""HTML to Markdown: the main text where there is one, else all the text that a person would see."""

import re
from collections.abc import Iterable
from copy import deepcopy
from urllib.parse import urldefrag, urljoin, urlsplit

from lxml import etree, html

from bats_server.documents.document import (
    CORPUS_SCHEME,
    NEXT_PAGE,
    Document,
    Link,
    NeedsBrowserError,
    UnreadableError,
)
from bats_server.documents.walls import BOT_WALL, SHORT_PAGE, is_bot_wall
from bats_server.errors import clip

MAX_CHARACTERS = 8_000_000
_MAX_LINKS = 2000
_LONGEST_LINK = 500
_SCRAP = 150
_SURELY_AN_ARTICLE = 1000
_DESCRIPTION = "string(//meta[@name='description' or @property='og:description']/@content)"
_UNSEEN = ("script", "style", "noscript", "template", "svg", "head", "iframe", "select")
_FURNITURE = ("nav", "footer", "aside")
_BLOCKS = frozenset(
    """address article aside blockquote br dd div dl dt figcaption footer form h1 h2 h3 h4 h5 h6 header hr li
    main nav ol p pre section table tr ul""".split()
)
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\r")
_ESCAPE = re.compile(r"\\(?P<sign>[*_\[\]<~`])|(?P<code>```.*?```|`[^`\n]*`)", re.S)
_ASKS_FOR_SCRIPTS = re.compile(r"(enable|requires?|turn on|without) javascript|^\W*(loading)?\W*$", re.I)


def read_html(markup: str, url: str) -> Document:
    if len(markup) > MAX_CHARACTERS:
        raise UnreadableError(f"it is an HTML page over the limit of {MAX_CHARACTERS:,} characters")
    page = _parse(markup)
    base = _absolute(url, page.xpath("string(//base/@href)")) or url
    title = " ".join((page.findtext(".//title") or page.xpath("string(//h1)")).split())
    # Ruby readings would be spliced into the words that they annotate.
    etree.strip_elements(page, "rt", "rp", with_tail=False)
    text, links = _main_text(page, fast=True)
    if len(text) < _SURELY_AN_ARTICLE:
        text, links = _main_text(page, fast=False)
    seen = _without(page, _UNSEEN)
    if len(text) < SHORT_PAGE:
        _refuse_walls_and_shells(page, title, _all_text(seen), text)
    if _lost_the_body(text, body := _without(seen, _FURNITURE)):
        fuller = body if body.text_content().strip() else seen
        text, links = _all_text(fuller), _anchors(fuller.iter("a"), "href")
    else:
        text, links = _with_standfirst(text, page, seen), links or _anchors(body.iter("a"), "href")
    if not text:
        raise UnreadableError("it is a page with no text")
    links += [
        Link(NEXT_PAGE, href) for href in page.xpath("//*[self::a or self::link][@rel='next']/@href")[:1]
    ]
    return Document(url, title, text, _followable(links, base, url))


def text_of_fragment(markup: str) -> str:
    return _all_text(_without(_parse(markup), _UNSEEN)) if "<" in markup or "&" in markup else markup.strip()


def _parse(markup: str) -> html.HtmlElement:
    parser = html.HTMLParser(encoding="utf-8", remove_comments=True, remove_pis=True, huge_tree=True)
    # libxml2 drops whatever follows </html>, and browsers do not.
    data = re.sub(rb"</(?i:html|body)\s*>|\xef\xbf[\xbe\xbf]", b"", markup.encode("utf-8", "replace"))
    try:
        return html.document_fromstring(data.translate(None, _CONTROLS), parser=parser)
    except etree.ParserError:
        return html.Element("html")


def _main_text(page: html.HtmlElement, *, fast: bool) -> tuple[str, list[Link]]:
    """`fast` leaves out the second opinions, which take as long again."""
    import trafilatura
    from trafilatura.xml import xmltotxt

    found = trafilatura.bare_extraction(
        page, fast=fast, include_comments=False, include_links=True, include_formatting=True
    )
    if found is None or isinstance(found, dict):
        return "", []
    links = _anchors(found.body.iter("ref"), "target")
    etree.strip_tags(found.body, "ref", "hi")
    # The text is read, not rendered: a model would copy the backslash of `snake\_case`.
    return _ESCAPE.sub(r"\g<code>\g<sign>", xmltotxt(found.body, include_formatting=True)).strip(), links


def _lost_the_body(text: str, body: html.HtmlElement) -> bool:
    if (kept := len(_letters(text))) >= SHORT_PAGE:
        return False
    everything = len(_letters(body.text_content()))
    if kept < _SCRAP:
        return not kept or everything > 2 * kept
    in_links = sum(len(_letters(anchor.text_content())) for anchor in body.iter("a"))
    return everything - in_links > 20 * kept


def _with_standfirst(text: str, page: html.HtmlElement, seen: html.HtmlElement) -> str:
    """A summary under the headline often sits outside the article's own element, and is dropped."""
    summary = " ".join(page.xpath(_DESCRIPTION).split())
    opening = _letters(summary)[:60]
    if len(opening) < 60 or opening in _letters(text) or opening not in _letters(seen.text_content()):
        return text
    headline, _, rest = text.partition("\n") if text.startswith("# ") else ("", "", text)
    return f"{headline}\n\n{summary}\n\n{rest.lstrip()}".lstrip()


def _letters(text: str) -> str:
    return re.sub(r"\W+", "", text)


def _refuse_walls_and_shells(page: html.HtmlElement, title: str, seen: str, main_text: str) -> None:
    if len(seen) > SHORT_PAGE:
        return
    if is_bot_wall(f"{title} {seen} {main_text}"):
        raise NeedsBrowserError(BOT_WALL)
    if page.find(".//script") is not None and _ASKS_FOR_SCRIPTS.search(seen):
        raise NeedsBrowserError("it is a script-only shell: its text appears only when JavaScript runs")


def _without(page: html.HtmlElement, tags: Iterable[str]) -> html.HtmlElement:
    copy = deepcopy(page)
    etree.strip_elements(copy, *tags, with_tail=False)
    return copy


def _all_text(root: html.HtmlElement) -> str:
    pieces = []
    for event, element in etree.iterwalk(root, events=("start", "end")):
        tag = str(element.tag)
        if tag in _BLOCKS:
            pieces.append("\0")
        if event == "start":
            marker = "#" * int(tag[1]) + " " if re.fullmatch("h[1-6]", tag) else "| " * (tag in ("td", "th"))
            pieces += [marker, element.text or ""]
        else:
            pieces += [" " * (tag in ("td", "th")), element.tail or ""]
    lines = (" ".join(line.split()) for line in "".join(pieces).split("\0"))
    return "\n".join(line for line in lines if line.strip("#| "))


def _anchors(elements: Iterable[etree._Element], attribute: str) -> list[Link]:
    return [Link(" ".join("".join(each.itertext()).split()), each.get(attribute, "")) for each in elements]


def _followable(links: Iterable[Link], base: str, own_url: str) -> tuple[Link, ...]:
    found: dict[str, Link] = {}
    for link in links:
        target = _absolute(base, link.url)
        if link.text and target.startswith(("http://", "https://", CORPUS_SCHEME)) and target != own_url:
            found.setdefault(target, Link(clip(link.text, 100), target))
        if len(found) == _MAX_LINKS:
            break
    return tuple(found.values())


def _absolute(base: str, href: str) -> str:
    try:
        target = urldefrag(_join(base, href.strip())).url.replace(" ", "%20") if href else ""
    except ValueError:
        return ""
    return target if len(target) <= _LONGEST_LINK else ""


def _join(base: str, href: str) -> str:
    """`urljoin` resolves nothing against a scheme that it does not know."""
    if base.startswith(CORPUS_SCHEME) and not urlsplit(href).scheme and not href.startswith("//"):
        return CORPUS_SCHEME + urljoin(f"/{base.removeprefix(CORPUS_SCHEME)}", href).lstrip("/")
    return urljoin(base, href)
