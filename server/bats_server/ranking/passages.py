"""Cuts Markdown into passages that know their headings and their table's header row."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bats_server.ranking.fences import fence_at

PASSAGE_LENGTH = 300
_HEADING = re.compile(r"(#{1,6}) \S.{0,200}$")
_TABLE_RULE = re.compile(r"\|[ :|-]*-[ :|-]*$")
_BREAKS = (
    re.compile(r"[.!?][\"'”’)\]]*\s+|[。！？]+[”」』）]*"),
    re.compile(r"[;,:]\s+|[；，、]"),
    re.compile(r"\s+"),
)
_LONGEST_HEADER = 600


class Span(NamedTuple):
    start: int
    end: int


class Passage(NamedTuple):
    start: int
    end: int
    context: tuple[Span, ...]
    """What has to be shown above it: its headings, then its table's header row."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)


def split_passages(text: str, length: int = PASSAGE_LENGTH) -> list[Passage]:
    passages: list[Passage] = []
    for piece in _pieces(text, length):
        if passages and passages[-1].context == piece.context and piece.end - passages[-1].start <= length:
            passages[-1] = passages[-1]._replace(end=piece.end)
        else:
            passages.append(piece)
    return passages


def split_sentences(text: str) -> Iterator[Span]:
    return (sentence for line in _lines(text) for sentence in _sentences(text, line, PASSAGE_LENGTH))


def break_before(text: str, start: int, end: int) -> int:
    """A good place to stop in the second half of `text[start:end]`: a line's end, a sentence's, a word's."""
    if end >= len(text):
        return len(text)
    floor = (start + end) // 2
    if (line_end := text.rfind("\n", floor, end)) >= 0:
        return line_end + 1
    for pattern in _BREAKS:
        if ends := [match.end() for match in pattern.finditer(text, floor, end)]:
            return ends[-1]
    return end


def _pieces(text: str, length: int) -> Iterator[Passage]:
    headings: dict[int, Span] = {}
    header: Span | None = None
    for line in _lines(text):
        content = text[line.start : line.end]
        if (heading := _HEADING.match(content)) and not fence_at(text, line.start):
            depth = len(heading[1])
            headings = {d: span for d, span in headings.items() if d < depth} | {depth: line}
            header = None
            continue
        if not content.startswith("|"):
            header = None
        elif header is None and line.end - line.start <= _LONGEST_HEADER:
            header = line
        elif header and _TABLE_RULE.match(content) and line.start - header.end <= 2:
            header = Span(header.start, line.end)
        context = (*headings.values(), *([header] if header and header.end <= line.start else []))
        for sentence in _sentences(text, line, length):
            yield Passage(*sentence, context)


def _lines(text: str) -> Iterator[Span]:
    start = 0
    for line in text.split("\n"):
        if line.strip():
            yield Span(start, start + len(line))
        start += len(line) + 1


def _sentences(text: str, line: Span, length: int) -> Iterator[Span]:
    """A table's row stays whole, within reason. A sentence is cut only when it is very long."""
    start = line.start
    ends = [] if text[start] == "|" else [match.end() for match in _BREAKS[0].finditer(text, *line)]
    for end in (*ends, line.end):
        while end - start > 2 * length:
            cut = break_before(text, start, start + length)
            yield Span(start, cut)
            start = cut
        if end > start:
            yield Span(start, end)
        start = end
