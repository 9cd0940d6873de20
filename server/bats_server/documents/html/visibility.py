"""What the markup says about whether an element is seen. Style sheets are not read."""

import re

from bats_server.documents.html.parsing import Attributes, Element, text_of

_HIDING_STYLE = re.compile(r"(?<![\w-])(?:display\s*:\s*none|visibility\s*:\s*hidden)", re.I)
_KEEPS_LINES = re.compile(r"white-space\s*:\s*(?:pre|break-spaces)", re.I)
_PANEL_NAME = re.compile(r"accordion|collaps|faq|answer|spoiler|tab-?(?:pane|content)|toggle|more", re.I)
_CURRENCIES = ("$", "€", "£", "¥")
_JOINERS = (*_CURRENCIES, *"([{“‘\"'@#/-−+.,")


def is_hidden(attributes: Attributes) -> bool:
    return "hidden" in attributes or (
        "style" in attributes and bool(_HIDING_STYLE.search(attributes["style"]))
    )


def keeps_line_breaks(style: str) -> bool:
    return _KEEPS_LINES.search(style) is not None


def opens_on_click(element: Element) -> bool:
    """Tell whether it is a folded part of the text, such as an answer under its question or a tab panel."""
    if element.get("hidden") == "until-found" or element.get("role") in ("tabpanel", "region"):
        return True
    if _PANEL_NAME.search(f"{element.get('class', '')} {element.get('id', '')}"):
        return True
    before = element.getprevious()
    return before is not None and _is_opener(before)


def titles_a_panel(control: Element) -> bool:
    """Tell whether a button's words are part of the text, as a question is above its folded answer."""
    if control.get("aria-expanded") is not None and control.get("aria-haspopup") is None:
        return True
    following = control.getnext()
    return text_of(control).endswith(("?", "？")) or (
        following is not None and is_hidden(dict(following.items()))
    )


def _is_opener(element: Element) -> bool:
    if element.tag in ("button", "dt", "summary", "h2", "h3", "h4", "h5", "h6"):
        return True
    return any(each.get("aria-expanded") is not None for each in (element, *element[:2]))


def starts_a_word(element: Element, last_character: str) -> bool:
    """Tell whether a style sheet probably sets an element apart from the one that it touches.

    Editors split one word over several spans too, but those are alike, or their letters run on.
    """
    before = element.getprevious()
    if before is None or before.tail or last_character in _JOINERS:
        return False
    first = next(element.itertext(), "")[:1]
    if not (first.isalnum() or first in _CURRENCIES):
        return False
    if element.tag == before.tag == "a":
        return element.get("href") != before.get("href")
    if last_character.isalpha() and first.isalpha():
        return last_character.islower() and first.isupper()
    return element.get("class") != before.get("class")
