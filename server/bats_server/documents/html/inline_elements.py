"""Handlers for the elements within a line: links, controls, code, raised text, pictures and formulas."""

from collections.abc import Callable
from functools import partial

from bats_server.documents.html import code, formulas, pictures
from bats_server.documents.html.block_elements import code_block
from bats_server.documents.html.blocks import BlockKind, Href
from bats_server.documents.html.line import BREAK, collapse_space
from bats_server.documents.html.parsing import Element, text_of
from bats_server.documents.html.visibility import starts_a_word, titles_a_panel
from bats_server.documents.html.walker import Handler, Walker

_LONGEST_CONTROL = 500


def _marked(walker: Walker, element: Element, mark: Callable[[str], str]) -> None:
    """Write an element and pass its words through `mark`, unless it spans several blocks."""
    line, start = walker.line, len(walker.line.pieces)
    walker.visit_children(element)
    if walker.line is line:
        line.rewrite(start, mark)


def _link(walker: Walker, element: Element) -> None:
    href = element.get("href")
    if name := element.get("name"):
        walker.anchors.append(name)
    if href is None or walker.href is not None:
        walker.visit_children(element)
        return
    if href.startswith("#") and walker.heading and text_of(element) in ("#", "¶", "§", "🔗"):
        return
    _space_before(walker, element)
    walker.href, walker.href_start = href, len(walker.line.pieces)
    walker.visit_children(element)
    walker.end_link_text()
    walker.href = None


def _span(walker: Walker, element: Element) -> None:
    _space_before(walker, element)
    walker.visit_children(element)


def _space_before(walker: Walker, element: Element) -> None:
    """Add a space between neighbours that only a style sheet keeps from running into one word or number."""
    last = walker.line.pieces[-1][-1:] if walker.line.pieces else ""
    if last and not last.isspace() and not walker.in_code and starts_a_word(element, last):
        walker.line.pieces.append(" ")


def _control(walker: Walker, element: Element) -> None:
    walker.write(" ")
    if titles_a_panel(element):
        walker.visit_children(element)
        walker.write(" ")
        return
    line, start = walker.line, len(walker.line.pieces)
    first_block = len(walker.blocks)
    walker.visit_children(element)
    if walker.line is line:
        line.in_controls += len(line.since(start))
    inside = walker.blocks[first_block + bool(start) :]
    was_never_closed = sum(len(block.text) for block in inside) > _LONGEST_CONTROL
    for block in inside:
        if block.kind is BlockKind.TEXT and not was_never_closed:
            block.kind, block.clickable = BlockKind.CONTROL, len(block.text)
    walker.write(" ")


def _input(walker: Walker, element: Element) -> None:
    kind = element.get("type", "text").lower()
    if kind == "checkbox" and element.get("disabled") is not None:
        walker.write("[ ] " if element.get("checked") is None else "[x] ")
    elif kind in ("submit", "button", "text", "number"):
        _write_control(walker, element.get("value", ""))


def _choices(walker: Walker, element: Element) -> None:
    _write_control(walker, " / ".join(filter(None, map(text_of, element.iter("option")))))


def _write_control(walker: Walker, words: str) -> None:
    walker.write(f" {words} ")
    walker.line.in_controls += len(words)


def _code(walker: Walker, element: Element) -> None:
    if walker.in_code:
        walker.visit_children(element)
    elif code.has_lines(element) and not walker.in_cell:
        code_block(walker, element)
    else:
        walker.in_code = True
        _marked(walker, element, code.quoted)
        walker.in_code = False


def _superscript(walker: Walker, element: Element) -> None:
    is_footnote = walker.href is not None or element.find(".//a[@href]") is not None
    if is_footnote and (walker.href or "#").startswith("#"):
        _marked(walker, element, lambda words: words if words.startswith("[") else f"[{words}]")
    else:
        after = (element.tail or "")[:1]
        _marked(walker, element, partial(formulas.raised, before=walker.line.last_character, after=after))


def _subscript(walker: Walker, element: Element) -> None:
    _marked(walker, element, partial(formulas.lowered, after=(element.tail or "")[:1]))


def _struck_out(walker: Walker, element: Element) -> None:
    _marked(walker, element, "~~{}~~".format)


def _quote(walker: Walker, element: Element) -> None:
    _marked(walker, element, "“{}”".format)


def _time(walker: Walker, element: Element) -> None:
    if text_of(element):
        _span(walker, element)
    else:
        walker.write(element.get("datetime", ""))


def _break(walker: Walker, _: Element) -> None:
    walker.write(BREAK)


def _image(walker: Walker, element: Element) -> None:
    if formula := pictures.formula_in(element):
        walker.write(formula)
    elif description := pictures.description(element):
        walker.line.add_picture(description)


def _drawing(walker: Walker, element: Element) -> None:
    if words := pictures.words_in(element):
        walker.line.add_picture(words)


def _frame(walker: Walker, element: Element) -> None:
    source = element.get("src", "")
    if source and element.get("height") not in ("0", "1"):
        words = collapse_space(element.get("title") or element.get("name") or "embedded page")
        walker.end_line()
        block = walker.add_block(f"[Frame: {words}]", BlockKind.FRAME)
        block.hrefs, block.clickable = [Href(words, source)], len(block.text)
    if element.tag == "frame":
        walker.visit_children(element)


def _math(walker: Walker, element: Element) -> None:
    walker.write(formulas.from_mathml(element))


def _script(walker: Walker, element: Element) -> None:
    if formulas.is_tex_script(element):
        walker.write(formulas.tex(element.text or "", is_displayed="display" in element.get("type", "")))


def _template(walker: Walker, element: Element) -> None:
    if element.get("shadowrootmode"):
        walker.visit_children(element)


HANDLERS: dict[str, Handler] = {
    "a": _link,
    **dict.fromkeys(("span", "small", "strong", "b"), _span),
    **dict.fromkeys(("button", "label", "textarea"), _control),
    "input": _input,
    "select": _choices,
    **dict.fromkeys(("code", "samp"), _code),
    **dict.fromkeys(("xmp", "listing"), code_block),
    "sup": _superscript,
    "sub": _subscript,
    **dict.fromkeys(("del", "s", "strike"), _struck_out),
    "q": _quote,
    "time": _time,
    "br": _break,
    "img": _image,
    "svg": _drawing,
    **dict.fromkeys(("iframe", "frame"), _frame),
    **dict.fromkeys(("math", "m:math", "mml:math"), _math),
    "script": _script,
    "template": _template,
}
