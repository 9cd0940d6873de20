"""The words that stand for a picture or an icon."""

import re

from bats_server.documents.html import formulas
from bats_server.documents.html.parsing import Element, text_of

_SAYS_NOTHING = re.compile(
    r"(?:image|img|photo|picture|icon|logo|avatar|thumbnail|banner|spacer|alt|null|undefined)?"
    r"|.*\.(?:jpe?g|png|gif|svg|webp|avif)|https?://\S+",
    re.I,
)
_FORMULA_NAME = re.compile(r"\b(?:tex|latex|math|equation|formula)\b")
_TICK = re.compile(r"\b(?:check|checkmark|tick|yes)\b")
_CROSS = re.compile(r"\b(?:times|xmark|cross|close|no)\b(?!-)")


def description(picture: Element) -> str:
    """Return a picture's alternative text, or "" if the picture is only decoration."""
    if picture.get("role") in ("presentation", "none"):
        return ""
    words = " ".join((picture.get("alt") or picture.get("aria-label") or "").split())
    return "" if _SAYS_NOTHING.fullmatch(words) else words


def formula_in(image: Element) -> str:
    return formulas.tex(image.get("alt", "")) if _FORMULA_NAME.search(image.get("class", "")) else ""


def words_in(drawing: Element) -> str:
    """Return the labels that an inline SVG shows."""
    return " ".join(filter(None, map(text_of, drawing.iter("text"))))


def meaning_of_icons(holder: Element) -> str:
    """Return what the icons in an element with no text say: a label, a tick, a cross or ""."""
    for element in holder.iter():
        title = element.text if element.tag == "title" else element.get("title")
        if label := element.get("aria-label") or title:
            return " ".join(label.split())
    for element in holder.iter("i", "span", "svg", "use"):
        names = f"{element.get('class', '')} {element.get('href', '')} {element.get('xlink:href', '')}"
        if _TICK.search(names):
            return "✓"
        if _CROSS.search(names):
            return "✗"
    return ""
