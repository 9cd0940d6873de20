"""Handlers for the elements that start a new line: headings, paragraphs, lists, code and tables."""

from bats_server.documents.document import clean
from bats_server.documents.grid import row_line, rule_line
from bats_server.documents.html import code, pictures, tables
from bats_server.documents.html.blocks import Block, BlockKind, Box, Href
from bats_server.documents.html.line import collapse_space
from bats_server.documents.html.lists import Markers
from bats_server.documents.html.parsing import Element, text_of
from bats_server.documents.html.walker import Handler, Level, Walker

_HEADINGS = {f"h{level}": "#" * level + " " for level in range(1, 7)}
_LISTS = ("ul", "ol", "menu", "dir", "dl")
_PLAIN_BOXES = """address article aside body caption center dd details dialog div dt fieldset figcaption
    figure footer form header hgroup hr html legend main nav noframes noscript search section summary
    tbody tfoot th thead tr""".split()


def _heading(walker: Walker, element: Element) -> None:
    walker.heading = _HEADINGS[str(element.tag)]
    walker.visit_children(element)
    walker.end_line()
    walker.heading = ""


def _paragraph(walker: Walker, element: Element) -> None:
    if walker.heading and walker.blocks and walker.blocks[-1].kind is BlockKind.HEADING:
        walker.heading = ""  # The heading above it was never closed.
    walker.visit_children(element)


def _list(walker: Walker, element: Element) -> None:
    outer = walker.markers, walker.group
    walker.markers, walker.group = Markers(element), walker.group or walker.box
    walker.visit_children(element)
    walker.end_line()
    walker.markers, walker.group = outer


def _item(walker: Walker, element: Element) -> None:
    marker = walker.markers.next_marker(element)
    _indented(walker, element, Level(marker, " " * len(marker)))


def _quotation(walker: Walker, element: Element) -> None:
    _indented(walker, element, Level("> ", "> "))


def _indented(walker: Walker, element: Element, level: Level) -> None:
    walker.levels.append(level)
    walker.visit_children(element)
    walker.end_line()
    walker.levels.pop()


def code_block(walker: Walker, element: Element) -> None:
    walker.end_line()
    if text := clean(code.fenced(element)):
        block = walker.add_block(text, BlockKind.CODE)
        block.hrefs = [Href(text_of(link), link.get("href", "")) for link in element.iter("a")]
        block.anchors += [anchor for each in element.iter() if (anchor := each.get("id"))]
        # Code is copied, so it keeps its own indentation and no other.
        block.prefix, block.indent = block.prefix.strip() and f"{block.prefix.rstrip()}\n", ""


def _table(walker: Walker, table: Element) -> None:
    rows = tables.rows_of(table)
    if not tables.holds_data(table, rows):
        walker.visit_children(table)
        return
    for caption in table.iterchildren("caption"):
        walker.visit(caption)
    walker.box, outer_group = Box(table, "tbody", walker.box, len(walker.blocks)), walker.group
    walker.boxes.append(walker.box)
    walker.group = walker.box
    _rows(walker, rows)
    walker.box.end = len(walker.blocks)
    walker.box, walker.group = walker.box.parent or walker.box, outer_group


def _rows(walker: Walker, rows: list[list[Element]]) -> None:
    contents = [[_cell(walker, cell) for cell in row] for row in rows]
    cells = [[cell for cell, _ in row] for row in contents]
    grid = list(tables.to_grid(cells))
    rule = "\n" + rule_line(max(map(len, grid)))
    for texts, row in zip(grid, contents, strict=True):
        if any(texts):
            block = walker.add_block(row_line(texts) + rule, BlockKind.ROW)
            rule = ""
            for inner in (inner for _, blocks in row for inner in blocks):
                block.hrefs += inner.hrefs
                block.anchors += inner.anchors
                block.clickable += inner.clickable


def _cell(walker: Walker, element: Element) -> tuple[tables.Cell, list[Block]]:
    """Render a cell apart from the page. Return it as one line, and the blocks that it was made of."""
    outer = walker.blocks, walker.boxes, walker.levels, walker.in_cell
    blocks: list[Block] = []
    walker.blocks, walker.boxes, walker.levels, walker.in_cell = blocks, [], [], True
    row = element.getparent()
    if row is not None and element.getprevious() is None and (anchor := row.get("id")):
        walker.anchors.append(anchor)
    walker.visit_box(element, "td", dict(element.items()))
    walker.blocks, walker.boxes, walker.levels, walker.in_cell = outer
    text = tables.on_one_line(blocks, is_heading=element.tag == "th")
    if not text and len(element):
        text = collapse_space(pictures.meaning_of_icons(element))
    return tables.Cell(text, element), blocks


def _layout_cell(walker: Walker, element: Element) -> None:
    if not code.is_gutter(element):
        walker.visit_children(element)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_PLAIN_BOXES, Walker.visit_children),
    **dict.fromkeys(_HEADINGS, _heading),
    **dict.fromkeys(_LISTS, _list),
    "p": _paragraph,
    "li": _item,
    "blockquote": _quotation,
    "pre": code_block,
    "table": _table,
    "td": _layout_cell,
}
