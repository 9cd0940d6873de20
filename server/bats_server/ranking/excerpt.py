"""The part of a long text that best serves a goal, in page order, with each gap marked."""

from collections.abc import Iterable, Sequence

from bats_server.errors import clip
from bats_server.ranking.passages import PASSAGE_LENGTH, Passage, Span, break_before, split_passages
from bats_server.ranking.scoring import bm25

_NEIGHBOUR_WEIGHT = 0.25
_LEAD_WEIGHT = 0.5
_LEAD_HALF_LIFE = 3000
_MISSES_BEFORE_FULL = 30


def window(text: str, offset: int, room: int) -> str:
    """`text` from `offset` on, in at most `room` characters with its marker."""
    if len(text) - offset <= room:
        return text[offset:]
    end = break_before(text, offset, offset + max(room - len(_gap(len(text))), 1))
    return text[offset:end].removesuffix("\n") + _gap(end).rstrip()


def excerpt(text: str, goal: str, room: int) -> str:
    """At most `room` characters. With nothing to go on, the text's beginning."""
    if len(text) <= room or not goal:
        return window(text, 0, room)
    passages = split_passages(text, min(PASSAGE_LENGTH, max(room // 4, 20)))
    relevance = bm25([_with_context(text, passage) for passage in passages], goal)
    if not any(relevance):
        return window(text, 0, room)
    scores = _with_position(passages, relevance)
    best, *others = sorted(range(len(passages)), key=lambda i: -scores[i])
    selection, misses = _Selection(text, room), 0
    for i in (best, 0, *others):
        misses += not selection.add(passages[i])
        if misses == _MISSES_BEFORE_FULL:
            break
    return selection.render() or window(text, 0, room)


def snippet(text: str, goal: str, length: int) -> str:
    """One line of the passage that best matches."""
    if len(text) > length and (passages := split_passages(text, length)):
        scores = bm25([text[start:end] for start, end, _ in passages], goal)
        text = text[passages[scores.index(max(scores))].start :]
    return clip(text, length)


def _with_context(text: str, passage: Passage) -> str:
    return " ".join(text[span.start : span.end] for span in (*passage.context[-1:], passage.span))


def _with_position(passages: Sequence[Passage], relevance: Sequence[float]) -> list[float]:
    """An answer often sits next to the words that match, and a page's lead sums it up."""
    padded = [0.0, *relevance, 0.0]
    return [
        own + _NEIGHBOUR_WEIGHT * (before + after) + _LEAD_WEIGHT * 0.5 ** (passage.start / _LEAD_HALF_LIFE)
        for passage, before, own, after in zip(passages, padded, relevance, padded[2:], strict=False)
    ]


def _gap(offset: int) -> str:
    return f"\n[… offset={offset}]\n"


class _Selection:
    def __init__(self, text: str, room: int) -> None:
        self._text = text
        self._room = room
        self._spans: list[Span] = []

    def add(self, passage: Passage) -> bool:
        spans = self._joined([*self._spans, *passage.context, passage.span])
        if fits := sum(map(len, self._parts(spans))) <= self._room:
            self._spans = spans
        return fits

    def render(self) -> str:
        return "".join(self._parts(self._spans)).strip("\n")

    def _joined(self, spans: Iterable[Span]) -> list[Span]:
        """A gap that is shorter than its marker is filled in."""
        joined: list[Span] = []
        for span in sorted(spans):
            if joined and span.start - joined[-1].end <= len(_gap(span.start)):
                joined[-1] = Span(joined[-1].start, max(joined[-1].end, span.end))
            else:
                joined.append(span)
        return joined

    def _parts(self, spans: Sequence[Span]) -> Iterable[str]:
        if spans and spans[0].start > 0 and not self._text[: spans[0].start].isspace():
            yield _gap(0)
        for start, end in spans:
            yield self._text[start:end]
            if end < len(self._text):
                yield _gap(end)
