"""The part of a long text that best serves a goal, in page order, with each gap marked."""

from collections.abc import Iterable, Iterator, Sequence

from bats_server.ranking.fences import fence_at
from bats_server.ranking.passages import PASSAGE_LENGTH, Passage, Span, break_before, split_passages
from bats_server.ranking.scoring import bm25

TOP = 1
"""The offset that reads on from the very beginning, since 0 asks for a new reading."""
_NEIGHBOUR_WEIGHT = 0.35
_LEAD_WEIGHT = 0.3
_LEAD_HALF_LIFE = 3000
_MISSES_BEFORE_FULL = 30
_LEAST_RELEVANCE_OUTSIDE = 0.5
"""For a passage outside the main content, as a share of the best passage's."""


def excerpt(text: str, goal: str, room: int) -> str:
    """At most `room` characters. With nothing to go on, the text's beginning."""
    return with_gaps(text, best_spans(text, goal, room, len(text)))


def window(text: str, start: int, end: int, room: int) -> Span:
    """As much of `text[start:end]` as fits in `room` with its marker."""
    marker = len(_gap(len(text))) if end < len(text) else 0
    if fence := fence_at(text, start):
        room -= len(fence.opening) + 1
    if end - start + marker <= room:
        return Span(start, end)
    room -= len(_gap(len(text)))
    stop = break_before(text, start, start + max(room, 1))
    if fence := fence_at(text, stop):
        stop = break_before(text, start, start + max(room - len(fence.closing) - 1, 1))
    return Span(start, stop)


def best_spans(text: str, goal: str, room: int, main_end: int) -> list[Span]:
    """What follows `main_end` is searched too, but is shown only where it matches well."""
    beginning = window(text, 0, main_end, room)
    if not goal or beginning.end == len(text):
        return [beginning]
    passages = split_passages(text, min(PASSAGE_LENGTH, max(room // 4, 20)))
    ranked = _best_first(text, passages, goal, main_end)
    if not ranked:
        return [beginning]
    selection = _Selection(text, room, [beginning])
    if beginning.end < main_end or not selection.add(ranked[0]):
        selection = _Selection(text, room, [])
        ranked.insert(1, passages[0])
    selection.fill(ranked)
    return selection.spans or [beginning]


def with_gaps(text: str, spans: Sequence[Span], *, marks_top: bool = True) -> str:
    if len(spans) == 1 and spans[0] == Span(0, len(text)):
        return text
    return "".join(_parts(text, spans, marks_top)).strip("\n")


def _best_first(text: str, passages: Sequence[Passage], goal: str, main_end: int) -> list[Passage]:
    """Empty when nothing matches."""
    relevance = bm25([_with_context(text, passage) for passage in passages], goal)
    if not any(relevance):
        return []
    scores = _with_position(passages, relevance)
    eligible = (
        place
        for place, passage in enumerate(passages)
        if passage.start < main_end
        or max(relevance[max(place - 1, 0) : place + 1]) >= _LEAST_RELEVANCE_OUTSIDE
    )
    return [passages[place] for place in sorted(eligible, key=lambda place: -scores[place])]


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


def _parts(text: str, spans: Sequence[Span], marks_top: bool = True) -> Iterator[str]:
    if marks_top and spans and spans[0].start > 0 and not text[: spans[0].start].isspace():
        yield _gap(TOP)
    for start, end in spans:
        if fence := fence_at(text, start):
            yield f"{fence.opening}\n"
        if end < len(text):
            yield text[start:end].removesuffix("\n")
            yield f"\n{fence.closing}" if (fence := fence_at(text, end)) else ""
            yield _gap(end)
        else:
            yield text[start:end]


class _Selection:
    def __init__(self, text: str, room: int, spans: list[Span]) -> None:
        self._text = text
        self._room = room
        self.spans = spans

    def add(self, passage: Passage) -> bool:
        spans = _joined([*self.spans, *passage.context, passage.span])
        if fits := sum(map(len, _parts(self._text, spans))) <= self._room:
            self.spans = spans
        return fits

    def fill(self, passages: Iterable[Passage]) -> None:
        misses = 0
        for passage in passages:
            misses += not self.add(passage)
            if misses == _MISSES_BEFORE_FULL:
                return


def _joined(spans: Iterable[Span]) -> list[Span]:
    """A gap that is shorter than its marker is filled in."""
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.start - joined[-1].end <= len(_gap(span.start)):
            joined[-1] = Span(joined[-1].start, max(joined[-1].end, span.end))
        else:
            joined.append(span)
    return joined
