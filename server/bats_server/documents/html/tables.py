"""Tables: which ones hold data, and where each cell stands in the grid."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from bats_server.documents.html.blocks import Block, BlockKind
from bats_server.documents.html.lists import integer
from bats_server.documents.html.parsing import Element

_LAST_SPANNED_COLUMN = 64
_LONGEST_REPEAT = 100
_LONGEST_REPEAT_ACROSS = 30
_PAGE_PARTS = ("table", "pre", "h1", "h2", "h3", "blockquote", "article", "form")
_LONGEST_PLAIN_CELL = 1000
_SECTION_ORDER = {"thead": -1, "tfoot": 1}


class Cell(NamedTuple):
    text: str
    element: Element


def rows_of(table: Element) -> list[list[Element]]:
    """Return the cells of each row, in the order in which a browser shows them."""
    parts = sorted(table, key=lambda part: _SECTION_ORDER.get(str(part.tag), 0))
    return [list(_own(row, ("td", "th"))) for row in _own(parts, ("tr",))]


def holds_data(table: Element, rows: Sequence[Sequence[Element]]) -> bool:
    """Tell whether a table holds data. One that only lays a page out is read like any other box."""
    if table.get("role") in ("presentation", "none") or max(map(len, rows), default=0) < 2:
        return False
    if _has_stray_text(table, rows):
        return False
    cells = [cell for row in rows for cell in row]
    if table.get("role") == "table" or any(cell.tag == "th" for cell in cells):
        return table.find(".//h1") is None
    if next(table.iterdescendants(*_PAGE_PARTS), None) is not None:
        return False
    return all(_length(cell) <= _LONGEST_PLAIN_CELL for cell in cells)


def on_one_line(blocks: Sequence[Block], *, is_heading: bool) -> str:
    """Join a cell's lists, lines and inner tables into one line."""
    if len(blocks) == 1 and "\n" not in blocks[0].text and not blocks[0].prefix:
        return blocks[0].text
    lines = [line for block in blocks for line in _lines_of(block) if line]
    if is_heading:
        return " ".join(lines)
    if all(block.prefix for block in blocks):
        return ("; " if any("," in line for line in lines) else ", ").join(lines)
    breaks = (" " if _runs_on(line, following) else "; " for line, following in pairwise(lines))
    return "".join(line + next(breaks, "") for line in lines)


def to_grid(rows: Sequence[Sequence[Cell]]) -> Iterator[list[str]]:
    """Yield each row's text by column, with merged cells spread out.

    A merged cell is repeated where it is short, so that each row can be read by itself.
    """
    has_columns = len(rows[0]) > 2 and all(cell.element.tag == "th" for cell in rows[0][1:])
    from_above: dict[int, tuple[str, int]] = {}
    for number, cells in enumerate(rows):
        from_above = {column: merged for column, merged in from_above.items() if merged[1] >= number}
        line = {column: text for column, (text, _) in from_above.items()}
        column = 0
        for text, element in cells:
            while column in line:
                column += 1
            width, height = _extent(element, column, len(rows))
            repeats = has_columns and len(cells) > 1 and len(text) <= _LONGEST_REPEAT_ACROSS
            for shown in (text, *[text if repeats else ""] * (width - 1)):
                line[column] = shown
                if height > 1:
                    below = shown if len(shown) <= _LONGEST_REPEAT else "(as above)"
                    from_above[column] = (below, number + height - 1)
                column += 1
        yield [line.get(column, "") for column in range(max(line, default=-1) + 1)]


def _extent(cell: Element, column: int, row_count: int) -> tuple[int, int]:
    """Return how many columns and rows a cell spans.

    Spans end at a fixed column, or a few of them could make a grid of any size.
    """
    if column >= _LAST_SPANNED_COLUMN or not cell.attrib:
        return 1, 1
    width = min(max(integer(cell.get("colspan"), 1), 1), _LAST_SPANNED_COLUMN - column)
    return width, integer(cell.get("rowspan"), 1) or row_count


def _runs_on(line: str, following: str) -> bool:
    return line[-1] in ",;:.!?/&–-" or following[0] in "([" or following[0].islower()


def _lines_of(block: Block) -> list[str]:
    lines = block.text.split("\n")
    if block.kind is BlockKind.CODE:
        return ["`" + "<br>".join(lines[1:-1]) + "`"]
    if block.kind is BlockKind.ROW:
        return [lines[0].strip("| ").replace(" | ", ": ", 1).replace(" | ", ", ")]
    number = block.prefix.strip(" ->")
    return [f"{number} {lines[0]}".strip(), *lines[1:]]


def _own(elements: Sequence[Element] | Element, tags: tuple[str, ...]) -> Iterator[Element]:
    """Yield a table's own rows, or a row's own cells, even where old pages wrap them in forms and fonts."""
    for element in elements:
        if element.tag in tags:
            yield element
        elif element.tag not in ("table", "td", "th", "caption", "template"):
            yield from _own(element, tags)


def _has_stray_text(table: Element, rows: Sequence[Sequence[Element]]) -> bool:
    """Tell whether a table has text outside every cell, which a grid would lose."""
    placed = [*(cell for row in rows for cell in row), *table.iterchildren("caption", "style", "script")]
    return _length(table) > sum(map(_length, placed))


def _length(element: Element) -> int:
    text = "".join(element.itertext()) if len(element) else element.text or ""
    return len("".join(text.split()))
