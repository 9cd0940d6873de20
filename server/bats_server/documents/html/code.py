"""Code with its lines and its indentation."""

import re

from bats_server.documents.html.parsing import Element
from bats_server.documents.html.visibility import is_hidden

_LINE_TAGS = frozenset(("div", "p", "li", "tr"))
_NOT_CODE = frozenset(("button", "script", "style", "svg"))
_LINE_NAME = re.compile(r"(?:^|[\s_-])line(?:\s|$)")
_GUTTER_NAME = re.compile(r"\b(?:line-?nos?|line-?num(?:ber)?|lnt?|gutter)(?:\s|$)")
_LANGUAGE = re.compile(r"\blang(?:uage)?-([\w+#-]{1,20})")
_BACKTICKS = re.compile("`+")


def fenced(pre: Element) -> str:
    """Return an element's code as a fenced Markdown block, or "" if it holds no code."""
    pieces = [""]
    _collect(pre, pieces)
    lines = [line.rstrip() for line in "".join(pieces).replace("\xa0", " ").split("\n")]
    if not (code := "\n".join(lines).strip("\n")):
        return ""
    names = " ".join(each.get("class", "") for each in (pre, *pre[:1]))
    language = found[1] if (found := _LANGUAGE.search(names)) else ""
    fence = _fence(code, 3)
    return f"{fence}{language}\n{code}\n{fence}"


def quoted(code: str) -> str:
    fence = _fence(code, 1)
    return f"{fence}{code}{fence}" if len(fence) == 1 else f"{fence} {code} {fence}"


def has_lines(code: Element) -> bool:
    """Tell whether a `<code>` outside a `<pre>` is laid out as a block all the same."""
    return next(code.iter("br", "div", "pre"), None) is not None or (code.text or "").strip().count("\n") > 1


def is_gutter(element: Element) -> bool:
    """Tell whether an element holds only the line numbers beside some code."""
    is_named_so = _GUTTER_NAME.search(element.get("class", "")) is not None
    return is_named_so and "".join("".join(element.itertext()).split()).isdigit()


def _fence(code: str, shortest: int) -> str:
    return "`" * max([shortest, *(len(run) + 1 for run in _BACKTICKS.findall(code))])


def _collect(element: Element, pieces: list[str]) -> None:
    if element.text:
        pieces.append(element.text)
    for child in element:
        tail = child.tail or ""
        if child.tag == "br":
            pieces.append("\n")
        elif _is_a_line(child):
            _collect_line(child, pieces)
            tail = tail.removeprefix("\n")
        elif not (child.tag in _NOT_CODE or is_hidden(dict(child.items())) or is_gutter(child)):
            _collect(child, pieces)
        if tail:
            pieces.append(tail)


def _is_a_line(element: Element) -> bool:
    is_line = element.tag in _LINE_TAGS or _LINE_NAME.search(element.get("class", ""))
    return bool(is_line) and not is_gutter(element)


def _collect_line(line: Element, pieces: list[str]) -> None:
    if line.tag in _LINE_TAGS and not pieces[-1].endswith("\n"):
        pieces.append("\n")
    before = len(pieces)
    _collect(line, pieces)
    is_blank = len(pieces) == before
    if is_blank or not pieces[-1].endswith("\n"):
        pieces.append("\n")
