"""A rendered page: its blocks of Markdown in order, and the boxes that they stand in."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from bats_server.documents.html.parsing import Element

_SHORTEST_TITLE = 30


class BlockKind(Enum):
    TEXT = auto()
    HEADING = auto()
    ROW = auto()
    CODE = auto()
    IMAGE = auto()
    """Nothing but the descriptions of pictures."""
    FRAME = auto()
    CONTROL = auto()
    """Nothing but buttons, labels and choices."""


class Href(NamedTuple):
    """A link's words and its unresolved target."""

    text: str
    target: str


@dataclass(slots=True, eq=False)
class Box:
    """An element that starts a new line. It holds `blocks[start:end]`."""

    element: Element
    tag: str
    parent: "Box | None"
    start: int
    end: int = 0
    classes: str = ""
    id: str = ""
    role: str = ""
    is_hidden: bool = False
    """Whether it is out of sight until a script or a click shows it."""

    @property
    def is_main(self) -> bool:
        return self.tag == "main" or self.role == "main"

    @property
    def has_a_quotation(self) -> bool:
        return next(self.element.iter("blockquote"), None) is not None

    def lineage(self) -> Iterator["Box"]:
        """Yield this box and then each box around it."""
        box: Box | None = self
        while box is not None:
            yield box
            box = box.parent

    def holds(self, index: int) -> bool:
        return self.start <= index < self.end

    def overlaps(self, other: "Box") -> bool:
        return self.start < other.end and other.start < self.end


@dataclass(slots=True, eq=False)
class Block:
    """One paragraph, heading, list item, table row or piece of code, as Markdown."""

    text: str
    box: Box
    kind: BlockKind = BlockKind.TEXT
    prefix: str = ""
    """The markers of the lists and quotations that it is in, for its first line."""
    indent: str = ""
    """The prefix of its other lines."""
    group: Box | None = None
    """The list or table that it is a line of."""
    clickable: int = 0
    """How many of its characters are in links and controls, or only stand for a picture or a frame."""
    hrefs: list[Href] = field(default_factory=list)
    anchors: list[str] = field(default_factory=list)

    @property
    def prose(self) -> int:
        """Count the characters that are there to be read, and not clicked."""
        return max(len(self.text) - self.clickable, 0)

    @property
    def substance(self) -> int:
        """Count as `prose` does, but include a title that is a link.

        A menu's links are shorter than titles.
        """
        is_a_title = self.kind is BlockKind.HEADING or (
            len(self.hrefs) == 1 and self.clickable >= _SHORTEST_TITLE
        )
        return len(self.text) if is_a_title else self.prose

    @property
    def is_headline(self) -> bool:
        """Tell whether it is the page's own top-level heading.

        A site's name over every page is not: it is a short link.
        """
        if self.kind is not BlockKind.HEADING or not self.text.startswith("# "):
            return False
        return self.prose > len("# ") + 1 or len(self.text) > _SHORTEST_TITLE

    @property
    def markdown(self) -> str:
        return self.prefix + (self.text.replace("\n", f"\n{self.indent}") if self.indent else self.text)


class Layout(NamedTuple):
    """A rendered page."""

    blocks: list[Block]
    boxes: list[Box]
    """The boxes that hold a block, each before the boxes inside it."""
