"""The walk over a page's elements, and the state that the handlers of its tags share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bats_server.documents.html import formulas
from bats_server.documents.html.blocks import Block, BlockKind, Box, Href, Layout
from bats_server.documents.html.line import BREAK, Line, collapse_space
from bats_server.documents.html.lists import Markers
from bats_server.documents.html.parsing import Attributes, Element
from bats_server.documents.html.visibility import is_hidden, keeps_line_breaks, opens_on_click

Handler = Callable[["Walker", Element], None]

# Ruby readings would be spliced into the words that they annotate.
_NEVER_SHOWN = frozenset("style title meta link base rt rp datalist map audio video canvas object".split())
_NOTHING_WHEN_EMPTY = frozenset(("span", "i", "source"))
_SKIPPED_AS_LEAVES = _NEVER_SHOWN | _NOTHING_WHEN_EMPTY
_DRAW_FORMULAS = frozenset(("span", "div", "img", "svg", "nobr", "mjx-math", "mjx-container"))
_SHOWN_ON_DEMAND = ("dialog", "noscript", "noframes")
_DEEPEST_INDENT = 12


@dataclass
class Level:
    """A list item or a quotation that is open."""

    marker: str
    """The prefix of its first line. It is used once."""
    indent: str


class Walker:
    """Visits each element that is shown, hands it to its tag's handler, and collects what is written.

    A tag in `block_handlers` starts a box. Any other tag continues the current line.
    """

    def __init__(
        self, root: Element, block_handlers: Mapping[str, Handler], inline_handlers: Mapping[str, Handler]
    ) -> None:
        self._block_handlers = block_handlers
        self._inline_handlers = inline_handlers
        self.blocks: list[Block] = []
        self.box = Box(root, "html", None, 0)
        """The innermost open box."""
        self.boxes = [self.box]
        self.line = Line()
        self.anchors: list[str] = []
        """The ids that will lead to the next block."""
        self.levels: list[Level] = []
        self.markers = Markers(root)
        self.group: Box | None = None
        """The open table, or else the outermost open list."""
        self.heading = ""
        """The Markdown prefix of the open heading, if there is one."""
        self.href: str | None = None
        """The target of the open link, whose text begins at `line.pieces[href_start]`."""
        self.href_start = 0
        self.in_cell = self.in_code = self.keeps_lines = False

    def layout(self) -> Layout:
        root = self.box
        self.visit_children(root.element)
        self.end_line()
        root.end = len(self.blocks)
        return Layout(self.blocks, [box for box in self.boxes if box.end > box.start or box is root])

    def visit_children(self, element: Element) -> None:
        # Most text is the space between two boxes, which is not worth a call.
        if (text := element.text) and (self.line.pieces or not text.isspace()):
            self.write(text)
        for child in element:
            self.visit(child)
            if (text := child.tail) and (self.line.pieces or not text.isspace()):
                self.write(text)

    def write(self, text: str) -> None:
        if self.line.pieces or not text.isspace():
            self.line.pieces.append(text.replace("\n", BREAK) if self.keeps_lines else text)

    def visit(self, element: Element) -> None:
        tag = str(element.tag)
        if tag in _SKIPPED_AS_LEAVES and not len(element) and (tag in _NEVER_SHOWN or _is_blank(element)):
            return
        attributes = dict(element.items())
        if tag in _DRAW_FORMULAS and attributes and formulas.only_draws_a_formula(element, attributes):
            return
        may_be_hidden = "style" in attributes or "hidden" in attributes
        is_folded = tag in _SHOWN_ON_DEMAND or (
            may_be_hidden and is_hidden(attributes) and not _is_worth_showing(element)
        )
        if tag in self._block_handlers:
            self.visit_box(element, tag, attributes, is_folded)
        elif is_folded or tag in _NEVER_SHOWN:
            # What a script can show is kept. So is what libxml2 has nested in an element that was not closed.
            if len(element) and _holds_boxes(element):
                self.visit_box(element, tag, attributes, is_folded=True)
        elif "-" in tag and _holds_boxes(element):
            self.visit_box(element, tag, attributes)
        else:
            if "id" in attributes:
                self.anchors.append(attributes["id"])
            self._inline_handlers.get(tag, Walker.visit_children)(self, element)

    def visit_box(self, element: Element, tag: str, attributes: Attributes, is_folded: bool = False) -> None:
        if self.line.pieces:
            self.end_line()
        outer, kept_lines, named = self.box, self.keeps_lines, attributes.get
        box = self.box = Box(
            element,
            tag,
            outer,
            len(self.blocks),
            0,
            named("class", ""),
            named("id", ""),
            named("role", ""),
            is_folded,
        )
        self.boxes.append(box)
        if "style" in attributes:
            self.keeps_lines = kept_lines or keeps_line_breaks(attributes["style"])
        if box.id:
            self.anchors.append(box.id)
        self._block_handlers.get(tag, Walker.visit_children)(self, element)
        if self.line.pieces:
            self.end_line()
        box.end = len(self.blocks)
        self.box, self.keeps_lines = outer, kept_lines

    def end_line(self) -> None:
        """Turn the current line into a block, if it has any text, and start a new line."""
        line = self.line
        if not line.pieces:
            return
        self.end_link_text()
        self.line, self.href_start = Line(), 0
        text, kind = line.finish(in_cell=self.in_cell)
        if not text:
            return
        if self.heading and kind is not BlockKind.IMAGE and not self.in_cell:
            text, kind = self.heading + collapse_space(text), BlockKind.HEADING
        block = self.add_block(text, kind)
        block.hrefs = line.hrefs
        block.clickable = len(text) if kind is BlockKind.IMAGE else line.in_links + line.in_controls

    def add_block(self, text: str, kind: BlockKind) -> Block:
        """Append a block, with the pending anchors and the prefixes of the open lists and quotations."""
        block = Block(text, self.box, kind, group=self.group, anchors=self.anchors)
        if self.levels:
            for level in self.levels[-_DEEPEST_INDENT:]:
                block.prefix += level.marker
                block.indent += level.indent
                level.marker = level.indent
        self.anchors = []
        self.blocks.append(block)
        return block

    def end_link_text(self) -> None:
        """Record the open link on the current line. A link around several blocks is listed with each."""
        if self.href is not None:
            line, start = self.line, self.href_start
            words = line.since(start)
            line.in_links += len(words)
            line.hrefs.append(Href(words or line.picture_since(start), self.href))


def _is_blank(leaf: Element) -> bool:
    """Tell whether it is an icon or a spacer. These are a large share of all elements."""
    return not leaf.text and leaf.get("id") is None


def _holds_boxes(element: Element) -> bool:
    return next(element.iterdescendants("div", "p", "ul", "table", "section", "nav"), None) is not None


def _is_worth_showing(hidden: Element) -> bool:
    """Tell whether a hidden element is content, like a folded answer or a formula, and unlike a sort key."""
    return hidden.find("math") is not None or opens_on_click(hidden)
