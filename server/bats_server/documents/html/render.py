"""Writes down everything that a page shows, as blocks of Markdown. It never judges what matters."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bats_server.documents.document import clean
from bats_server.documents.grid import row_line, rule_line
from bats_server.documents.html import code, formulas, pictures, tables
from bats_server.documents.html.blocks import Block, BlockKind, Box, Href, Layout
from bats_server.documents.html.line import BREAK, Line, fold
from bats_server.documents.html.lists import Markers
from bats_server.documents.html.parsing import MAX_DEPTH, Attributes, Element, text_of
from bats_server.documents.html.visibility import (
    is_hidden,
    keeps_line_breaks,
    opens_on_click,
    starts_a_word,
    titles_a_panel,
)

_HEADINGS = {f"h{level}": "#" * level + " " for level in range(1, 7)}
_LISTS = ("ul", "ol", "menu", "dir", "dl")
_BOXES = frozenset(
    """address article aside blockquote body caption center dd details dialog div dt fieldset figcaption
    figure footer form header hgroup hr html legend li main nav noframes noscript p pre search section
    summary table tbody td tfoot th thead tr""".split()
).union(_HEADINGS, _LISTS)
# Ruby readings would be spliced into the words that they annotate.
_NEVER_SHOWN = frozenset("style title meta link base rt rp datalist map audio video canvas object".split())
_NOTHING_WHEN_EMPTY = frozenset(("span", "i", "source"))
_DRAW_FORMULAS = frozenset(("span", "div", "img", "svg", "nobr", "mjx-math", "mjx-container"))
_SHOWN_ON_DEMAND = ("dialog", "noscript", "noframes")
_DEEPEST_INDENT = 12
_LONGEST_CONTROL = 500
_FRAMES_PER_LEVEL = 5


@dataclass
class _Level:
    """A list item or a quotation that is open."""

    marker: str
    """For its first line. It is used once."""
    indent: str


def render(root: Element) -> Layout:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + _FRAMES_PER_LEVEL * MAX_DEPTH))
    return _Renderer(root).layout()


class _Renderer:
    def __init__(self, root: Element) -> None:
        self._blocks: list[Block] = []
        self._box = Box(root, "html", None, 0)
        self._boxes = [self._box]
        self._line = Line()
        self._anchors: list[str] = []
        self._levels: list[_Level] = []
        self._markers = Markers(root)
        self._group: Box | None = None
        self._heading = ""
        self._href: str | None = None
        self._href_start = 0
        self._in_cell = self._in_code = self._keeps_lines = False

    def layout(self) -> Layout:
        root = self._box
        self._children(root.element)
        self._end_line()
        root.end = len(self._blocks)
        return Layout(self._blocks, [box for box in self._boxes if box.end > box.start or box is root])

    # The walk

    def _children(self, element: Element) -> None:
        # Most text is the space between two boxes, which is not worth a call.
        if (text := element.text) and (self._line.pieces or not text.isspace()):
            self._write(text)
        for child in element:
            self._element(child)
            if (text := child.tail) and (self._line.pieces or not text.isspace()):
                self._write(text)

    def _write(self, text: str) -> None:
        if self._line.pieces or not text.isspace():
            self._line.pieces.append(text.replace("\n", BREAK) if self._keeps_lines else text)

    def _element(self, element: Element) -> None:
        tag = str(element.tag)
        if not len(element) and (tag in _NEVER_SHOWN or _is_blank(element, tag)):
            return
        attributes = dict(element.items())
        if tag in _DRAW_FORMULAS and attributes and formulas.only_draws_a_formula(element, attributes):
            return
        is_folded = tag in _SHOWN_ON_DEMAND or (is_hidden(attributes) and not _is_worth_showing(element))
        if tag in _BOXES:
            self._in_a_box(element, tag, attributes, is_folded)
        elif is_folded or tag in _NEVER_SHOWN:
            # What a script can show is kept. So is what libxml2 has nested in an element that was not closed.
            if len(element) and _holds_boxes(element):
                self._in_a_box(element, tag, attributes, is_folded=True)
        elif "-" in tag and _holds_boxes(element):
            self._in_a_box(element, tag, attributes)
        else:
            if "id" in attributes:
                self._anchors.append(attributes["id"])
            _INLINE.get(tag, _Renderer._children)(self, element)

    def _in_a_box(self, element: Element, tag: str, attributes: Attributes, is_folded: bool = False) -> None:
        if self._line.pieces:
            self._end_line()
        outer, kept_lines, named = self._box, self._keeps_lines, attributes.get
        box = self._box = Box(
            element,
            tag,
            outer,
            len(self._blocks),
            0,
            named("class", ""),
            named("id", ""),
            named("role", ""),
            is_folded,
        )
        self._boxes.append(box)
        if "style" in attributes:
            self._keeps_lines = kept_lines or keeps_line_breaks(attributes["style"])
        if box.id:
            self._anchors.append(box.id)
        _BLOCK.get(tag, _Renderer._children)(self, element)
        if self._line.pieces:
            self._end_line()
        box.end = len(self._blocks)
        self._box, self._keeps_lines = outer, kept_lines

    def _end_line(self) -> None:
        line = self._line
        if not line.pieces:
            return
        self._end_link_text()
        self._line, self._href_start = Line(), 0
        text, kind = line.finish(in_cell=self._in_cell)
        if not text:
            return
        if self._heading and kind is not BlockKind.IMAGE and not self._in_cell:
            text, kind = self._heading + fold(text), BlockKind.HEADING
        block = self._add(text, kind)
        block.hrefs = line.hrefs
        block.clickable = len(text) if kind is BlockKind.IMAGE else line.in_links + line.in_controls

    def _add(self, text: str, kind: BlockKind) -> Block:
        block = Block(text, self._box, kind, group=self._group, anchors=self._anchors)
        if self._levels:
            for level in self._levels[-_DEEPEST_INDENT:]:
                block.prefix += level.marker
                block.indent += level.indent
                level.marker = level.indent
        self._anchors = []
        self._blocks.append(block)
        return block

    # Elements that start a line

    def _heading_of(self, element: Element) -> None:
        self._heading = _HEADINGS[str(element.tag)]
        self._children(element)
        self._end_line()
        self._heading = ""

    def _paragraph(self, element: Element) -> None:
        if self._heading and self._blocks and self._blocks[-1].kind is BlockKind.HEADING:
            self._heading = ""  # The heading above it was never closed.
        self._children(element)

    def _list(self, element: Element) -> None:
        outer = self._markers, self._group
        self._markers, self._group = Markers(element), self._group or self._box
        self._children(element)
        self._end_line()
        self._markers, self._group = outer

    def _item(self, element: Element) -> None:
        marker = self._markers.of(element)
        self._indented(element, _Level(marker, " " * len(marker)))

    def _quotation(self, element: Element) -> None:
        self._indented(element, _Level("> ", "> "))

    def _indented(self, element: Element, level: _Level) -> None:
        self._levels.append(level)
        self._children(element)
        self._end_line()
        self._levels.pop()

    def _code_block(self, element: Element) -> None:
        self._end_line()
        if text := clean(code.fenced(element)):
            block = self._add(text, BlockKind.CODE)
            block.hrefs = [Href(text_of(link), link.get("href", "")) for link in element.iter("a")]
            block.anchors += [anchor for each in element.iter() if (anchor := each.get("id"))]
            # Code is copied, so it keeps its own indentation and no other.
            block.prefix, block.indent = block.prefix.strip() and f"{block.prefix.rstrip()}\n", ""

    def _table(self, table: Element) -> None:
        rows = tables.rows_of(table)
        if not tables.holds_data(table, rows):
            self._children(table)
            return
        for caption in table.iterchildren("caption"):
            self._element(caption)
        self._box, outer_group = Box(table, "tbody", self._box, len(self._blocks)), self._group
        self._boxes.append(self._box)
        self._group = self._box
        self._rows(rows)
        self._box.end = len(self._blocks)
        self._box, self._group = self._box.parent or self._box, outer_group

    def _rows(self, rows: list[list[Element]]) -> None:
        contents = [[self._cell(cell) for cell in row] for row in rows]
        cells = [[cell for cell, _ in row] for row in contents]
        grid = list(tables.to_grid(cells))
        rule = "\n" + rule_line(max(map(len, grid)))
        for texts, row in zip(grid, contents, strict=True):
            if any(texts):
                block = self._add(row_line(texts) + rule, BlockKind.ROW)
                rule = ""
                for inner in (inner for _, blocks in row for inner in blocks):
                    block.hrefs += inner.hrefs
                    block.anchors += inner.anchors
                    block.clickable += inner.clickable

    def _cell(self, element: Element) -> tuple[tables.Cell, list[Block]]:
        outer = self._blocks, self._boxes, self._levels, self._in_cell
        blocks: list[Block] = []
        self._blocks, self._boxes, self._levels, self._in_cell = blocks, [], [], True
        row = element.getparent()
        if row is not None and element.getprevious() is None and (anchor := row.get("id")):
            self._anchors.append(anchor)
        self._in_a_box(element, "td", dict(element.items()))
        self._blocks, self._boxes, self._levels, self._in_cell = outer
        text = tables.on_one_line(blocks, is_heading=element.tag == "th")
        if not text and len(element):
            text = fold(pictures.meaning_of_icons(element))
        return tables.Cell(text, element), blocks

    def _layout_cell(self, element: Element) -> None:
        if not code.is_gutter(element):
            self._children(element)

    # Elements within a line

    def _marked(self, element: Element, mark: Callable[[str], str]) -> None:
        line, start = self._line, len(self._line.pieces)
        self._children(element)
        if self._line is line:
            line.rewrite(start, mark)

    def _link(self, element: Element) -> None:
        href = element.get("href")
        if name := element.get("name"):
            self._anchors.append(name)
        if href is None or self._href is not None:
            self._children(element)
            return
        if href.startswith("#") and self._heading and text_of(element) in ("#", "¶", "§", "🔗"):
            return
        self._set_apart(element)
        self._href, self._href_start = href, len(self._line.pieces)
        self._children(element)
        self._end_link_text()
        self._href = None

    def _end_link_text(self) -> None:
        """A link around several blocks is listed with each of them."""
        if self._href is not None:
            line, start = self._line, self._href_start
            words = line.since(start)
            line.in_links += len(words)
            line.hrefs.append(Href(words or line.picture_since(start), self._href))

    def _span(self, element: Element) -> None:
        self._set_apart(element)
        self._children(element)

    def _set_apart(self, element: Element) -> None:
        """Neighbours that only a style sheet keeps apart would otherwise run into one word or number."""
        last = self._line.pieces[-1][-1:] if self._line.pieces else ""
        if last and not last.isspace() and not self._in_code and starts_a_word(element, last):
            self._line.pieces.append(" ")

    def _control(self, element: Element) -> None:
        self._write(" ")
        if titles_a_panel(element):
            self._children(element)
            self._write(" ")
            return
        line, start = self._line, len(self._line.pieces)
        first_block = len(self._blocks)
        self._children(element)
        if self._line is line:
            line.in_controls += len(line.since(start))
        inside = self._blocks[first_block + bool(start) :]
        was_never_closed = sum(len(block.text) for block in inside) > _LONGEST_CONTROL
        for block in inside:
            if block.kind is BlockKind.TEXT and not was_never_closed:
                block.kind, block.clickable = BlockKind.CONTROL, len(block.text)
        self._write(" ")

    def _input(self, element: Element) -> None:
        kind = element.get("type", "text").lower()
        if kind == "checkbox" and element.get("disabled") is not None:
            self._write("[ ] " if element.get("checked") is None else "[x] ")
        elif kind in ("submit", "button", "text", "number"):
            self._write_control(element.get("value", ""))

    def _choices(self, element: Element) -> None:
        self._write_control(" / ".join(filter(None, map(text_of, element.iter("option")))))

    def _write_control(self, words: str) -> None:
        self._write(f" {words} ")
        self._line.in_controls += len(words)

    def _code(self, element: Element) -> None:
        if self._in_code:
            self._children(element)
        elif code.has_lines(element) and not self._in_cell:
            self._code_block(element)
        else:
            self._in_code = True
            self._marked(element, code.quoted)
            self._in_code = False

    def _superscript(self, element: Element) -> None:
        is_footnote = self._href is not None or element.find(".//a[@href]") is not None
        if is_footnote and (self._href or "#").startswith("#"):
            self._marked(element, lambda words: words if words.startswith("[") else f"[{words}]")
        else:
            after = (element.tail or "")[:1]
            self._marked(element, partial(formulas.raised, before=self._line.last_character, after=after))

    def _subscript(self, element: Element) -> None:
        self._marked(element, partial(formulas.lowered, after=(element.tail or "")[:1]))

    def _struck_out(self, element: Element) -> None:
        self._marked(element, "~~{}~~".format)

    def _quote(self, element: Element) -> None:
        self._marked(element, "“{}”".format)

    def _time(self, element: Element) -> None:
        if text_of(element):
            self._span(element)
        else:
            self._write(element.get("datetime", ""))

    def _break(self, _: Element) -> None:
        self._write(BREAK)

    def _image(self, element: Element) -> None:
        if formula := pictures.formula_in(element):
            self._write(formula)
        elif description := pictures.description(element):
            self._line.add_picture(description)

    def _drawing(self, element: Element) -> None:
        if words := pictures.words_in(element):
            self._line.add_picture(words)

    def _frame(self, element: Element) -> None:
        source = element.get("src", "")
        if source and element.get("height") not in ("0", "1"):
            words = fold(element.get("title") or element.get("name") or "embedded page")
            self._end_line()
            block = self._add(f"[Frame: {words}]", BlockKind.FRAME)
            block.hrefs, block.clickable = [Href(words, source)], len(block.text)
        if element.tag == "frame":
            self._children(element)

    def _math(self, element: Element) -> None:
        self._write(formulas.from_mathml(element))

    def _script(self, element: Element) -> None:
        if formulas.is_tex_script(element):
            self._write(formulas.tex(element.text or "", is_displayed="display" in element.get("type", "")))

    def _template(self, element: Element) -> None:
        if element.get("shadowrootmode"):
            self._children(element)


_Handler = Callable[[_Renderer, Element], None]
_BLOCK: dict[str, _Handler] = {
    **dict.fromkeys(_HEADINGS, _Renderer._heading_of),
    **dict.fromkeys(_LISTS, _Renderer._list),
    "p": _Renderer._paragraph,
    "li": _Renderer._item,
    "blockquote": _Renderer._quotation,
    "pre": _Renderer._code_block,
    "table": _Renderer._table,
    "td": _Renderer._layout_cell,
}
_INLINE: dict[str, _Handler] = {
    "a": _Renderer._link,
    **dict.fromkeys(("span", "small", "strong", "b"), _Renderer._span),
    **dict.fromkeys(("button", "label", "textarea"), _Renderer._control),
    "input": _Renderer._input,
    "select": _Renderer._choices,
    **dict.fromkeys(("code", "samp"), _Renderer._code),
    **dict.fromkeys(("xmp", "listing"), _Renderer._code_block),
    "sup": _Renderer._superscript,
    "sub": _Renderer._subscript,
    **dict.fromkeys(("del", "s", "strike"), _Renderer._struck_out),
    "q": _Renderer._quote,
    "time": _Renderer._time,
    "br": _Renderer._break,
    "img": _Renderer._image,
    "svg": _Renderer._drawing,
    **dict.fromkeys(("iframe", "frame"), _Renderer._frame),
    **dict.fromkeys(("math", "m:math", "mml:math"), _Renderer._math),
    "script": _Renderer._script,
    "template": _Renderer._template,
}


def _is_blank(leaf: Element, tag: str) -> bool:
    """Tell whether it is an icon or a spacer. These are a large share of all elements."""
    return tag in _NOTHING_WHEN_EMPTY and not leaf.text and leaf.get("id") is None


def _holds_boxes(element: Element) -> bool:
    return next(element.iterdescendants("div", "p", "ul", "table", "section", "nav"), None) is not None


def _is_worth_showing(hidden: Element) -> bool:
    """A folded answer is, and so is a formula that is hidden in favour of its picture. A sort key is not."""
    return hidden.find("math") is not None or opens_on_click(hidden)
