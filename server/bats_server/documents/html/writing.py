"""Joins blocks into one text, and records the offset of each link and anchor."""

from collections.abc import Iterable
from dataclasses import replace

from bats_server.documents.document import Document, Link
from bats_server.documents.html.blocks import Block, BlockKind
from bats_server.documents.html.links import LinkResolver
from bats_server.documents.html.parsing import parse
from bats_server.documents.html.render import render

_MAX_LINKS = 20_000
_LONGEST_LABEL = 100


class MarkdownWriter:
    """Builds one Markdown text, and records the offset of each link and anchor in it."""

    def __init__(self, resolver: LinkResolver) -> None:
        self.length = 0
        self.links: list[Link] = []
        self.anchors: dict[str, int] = {}
        self._resolver = resolver
        self._pieces: list[str] = []
        self._last: Block | None = None

    @property
    def text(self) -> str:
        return "".join(self._pieces)

    def write(self, markdown: str, separator: str = "\n\n") -> int:
        """Append some Markdown, and return the offset at which it starts."""
        if self._pieces:
            self._pieces.append(separator)
            self.length += len(separator)
        self._pieces.append(markdown)
        self._last = None
        self.length += len(markdown)
        return self.length - len(markdown)

    def write_blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            markdown = block.markdown
            offset = self.write(markdown, "\n" if _continues(self._last, block) else "\n\n")
            self._last = block
            for anchor in block.anchors:
                self.anchors.setdefault(anchor, offset)
            if block.hrefs and len(self.links) < _MAX_LINKS:
                self._record_links(block, markdown, offset)

    def _record_links(self, block: Block, markdown: str, offset: int) -> None:
        offset_in_block = 0
        for words, href in block.hrefs:
            if words and (target := self._resolver.elsewhere(href)):
                offset_in_block = max(markdown.find(words, offset_in_block), offset_in_block)
                label = words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 1]}…"
                self.links.append(Link(label, target, offset + offset_in_block))


def whole_document(parts: Iterable[str], head: Document) -> Document:
    """Return `head` with the text of some pieces of HTML that are all content, such as chapters."""
    writer, missing = MarkdownWriter(LinkResolver("")), head.missing
    for markup in parts:
        parsed = parse(markup)
        writer.write_blocks(render(parsed.root).blocks)
        missing = missing or parsed.missing
    return replace(head, text=writer.text, links=tuple(writer.links), anchors=writer.anchors, missing=missing)


def to_markdown(markup: str) -> str:
    return whole_document([markup], Document("", "", "")).text


def _continues(last: Block | None, block: Block) -> bool:
    """Tell whether two blocks are lines of one list or table, which have no blank line between them."""
    is_same_group = last is not None and block.group is not None and block.group is last.group
    return is_same_group and block.kind is not BlockKind.CODE
