"""The text of the block that is being written, with the links and controls in it."""

import re
from collections.abc import Callable

from bats_server.documents.html.blocks import BlockKind, Href

BREAK = "\0"
"""Stands for a line break until white space is collapsed. The parser lets no such character through."""
_INVISIBLE = re.compile("[\x01-\x08\x0e-\x1f\x7f\xad\u200b\ufeff\ufffe\uffff]")
_LONGEST_CAPTION = 2000
_BLANK_LINES = re.compile(r"\n{3,}")


class Line:
    """The pieces of text collected so far for one block, with its links and pictures."""

    __slots__ = ("hrefs", "in_controls", "in_links", "pictures", "pieces")

    def __init__(self) -> None:
        self.pieces: list[str] = []
        self.hrefs: list[Href] = []
        self.in_links = 0
        self.in_controls = 0
        """These two count the characters inside links and inside controls."""
        self.pictures: list[tuple[int, str]] = []
        """Each picture's index in `pieces`, and its description."""

    @property
    def last_character(self) -> str:
        return next((piece[-1] for piece in reversed(self.pieces) if piece), "")

    def since(self, start: int) -> str:
        """Return the text of the pieces from index `start` on, as one line."""
        return collapse_space("".join(self.pieces[start:]).replace(BREAK, " "))

    def rewrite(self, start: int, change: Callable[[str], str]) -> None:
        """Pass the words from piece `start` on through `change`, and keep the space around them."""
        written = "".join(self.pieces[start:])
        if words := self.since(start):
            changed = " " * written[0].isspace() + change(words) + " " * written[-1].isspace()
            self.pieces[start:] = [changed, *[""] * (len(self.pieces) - start - 1)]

    def add_picture(self, description: str) -> None:
        self.pictures.append((len(self.pieces), description))
        self.pieces.append("")

    def picture_since(self, start: int) -> str:
        return self.pictures[-1][1] if self.pictures and self.pictures[-1][0] >= start else ""

    def finish(self, *, in_cell: bool) -> tuple[str, BlockKind]:
        """Return the block's text, with the descriptions of its pictures, and its kind."""
        text = self._text()
        is_control = text and self.in_controls and self.in_controls >= len(text) - text.count(" ")
        kind = BlockKind.CONTROL if is_control else BlockKind.TEXT if text else BlockKind.IMAGE
        if not self.pictures:
            return text, kind
        # A picture beside its own caption, such as a flag beside its country, adds nothing.
        beside = text[:_LONGEST_CAPTION].lower()
        if new := [(index, words) for index, words in self.pictures if words.lower() not in beside]:
            for index, words in new:
                is_the_content = (in_cell and not text) or not any(map(str.isalnum, words))
                self.pieces[index] += f" {words} " if is_the_content else f" [Image: {words}] "
            text = self._text()
        return text, kind

    def _text(self) -> str:
        written = "".join(self.pieces)
        if BREAK not in written:
            return collapse_space(written)
        return _BLANK_LINES.sub("\n\n", "\n".join(map(collapse_space, written.split(BREAK))).strip("\n"))


def collapse_space(text: str) -> str:
    """Reduce each run of white space to one space, and drop invisible characters."""
    folded = " ".join(text.split())
    return folded if folded.isprintable() else " ".join(_INVISIBLE.sub("", folded).split())
