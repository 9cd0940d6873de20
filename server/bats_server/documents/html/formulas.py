"""Formulas as TeX between dollar signs, and raised and lowered text."""

import re
from itertools import islice

from bats_server.documents.html.parsing import Attributes, Element, text_of

_STYLE_WRAPPER = re.compile(r"\{\\(?:display|text)style\s*(.*)\}", re.S)
_SHAPES = {
    "mfrac": r"\frac{{{0}}}{{{1}}}",
    "mroot": r"\sqrt[{1}]{{{0}}}",
    "msub": "{0}_{{{1}}}",
    "msup": "{0}^{{{1}}}",
    "msubsup": "{0}_{{{1}}}^{{{2}}}",
    "munder": "{0}_{{{1}}}",
    "mover": r"\overset{{{1}}}{{{0}}}",
    "munderover": "{0}_{{{1}}}^{{{2}}}",
}
_UNSHOWN = ("annotation", "annotation-xml", "mphantom")
_INVISIBLE_OPERATORS = dict.fromkeys(range(0x2061, 0x2065))
_LOWERED = str.maketrans("0123456789+-−", "₀₁₂₃₄₅₆₇₈₉₊₋₋")
_ONE_TOKEN = re.compile(r"[-−+]?\w+")
_ORDINAL_ENDINGS = frozenset(("st", "nd", "rd", "th", "er", "re", "ème"))


def tex(source: str, *, is_displayed: bool = False) -> str:
    source = " ".join(source.split())
    if wrapped := _STYLE_WRAPPER.fullmatch(source):
        source = wrapped[1].strip()
    sign = "$$" if is_displayed else "$"
    return f"{sign}{source}{sign}" if source else ""


def from_mathml(math: Element) -> str:
    """Return a MathML formula as TeX, using the author's own source where the page has kept it."""
    annotations = (each for each in math.iter("annotation") if "tex" in each.get("encoding", "").split("x-"))
    source = next(map(text_of, annotations), "") or math.get("alttext") or _transcribe(math)
    return tex(source, is_displayed=math.get("display") == "block")


def is_tex_script(element: Element) -> bool:
    return element.tag == "script" and element.get("type", "").startswith("math/tex")


def only_draws_a_formula(element: Element, attributes: Attributes) -> bool:
    """Tell whether an element is a typesetter's drawing of a formula whose source stands beside it.

    Read as text, such a drawing is a jumble.
    """
    if attributes.get("class", "").startswith("MathJax"):
        return any(map(is_tex_script, islice(element.itersiblings(), 2)))
    if attributes.get("aria-hidden") != "true":
        return False
    neighbours = (each for each in (element.getprevious(), element.getnext()) if each is not None)
    return any(each.tag == "math" or next(each.iterchildren("math"), None) is not None for each in neighbours)


def raised(text: str, *, before: str, after: str) -> str:
    """Write a superscript with a caret, unless it is a mark or an ordinal's ending.

    `before` and `after` are the characters next to it.
    """
    is_a_mark = text.startswith(("[", "(")) or not any(map(str.isalnum, text))
    is_an_ordinal = before.isdigit() and text in _ORDINAL_ENDINGS
    if is_an_ordinal or (is_a_mark and not _is_an_exponent(text)):
        return text
    return f"^{text}" if _ONE_TOKEN.fullmatch(text) and not after.isalnum() else f"^{{{text}}}"


def lowered(text: str, *, after: str) -> str:
    """Write a subscript in subscript digits, or else with an underscore. `after` is the next character."""
    if all(ord(character) in _LOWERED for character in text):
        return text.translate(_LOWERED)
    return f"_{text}" if _ONE_TOKEN.fullmatch(text) and not after.isalnum() else f"_{{{text}}}"


def _is_an_exponent(text: str) -> bool:
    return text.startswith("(") and any(sign in text for sign in "+-−/*")


def _transcribe(element: Element) -> str:
    tag = str(element.tag).rpartition(":")[2]
    if tag in _UNSHOWN:
        return ""
    if len(element) == 0:
        return (element.text or "").translate(_INVISIBLE_OPERATORS).strip()
    parts = [_transcribe(child) for child in element]
    if tag in _SHAPES:
        return _SHAPES[tag].format(*parts, "", "")
    if tag == "msqrt":
        return rf"\sqrt{{{' '.join(parts)}}}"
    if tag == "mfenced":
        return element.get("open", "(") + ", ".join(parts) + element.get("close", ")")
    if tag == "mtable":
        return r"\begin{matrix}" + r" \\ ".join(parts) + r"\end{matrix}"
    return (" & " if tag == "mtr" else " ").join(filter(None, parts))
