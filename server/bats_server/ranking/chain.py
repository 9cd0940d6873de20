"""Ranks retrieved passages so that every link of a chain of evidence comes before more about any one.

The bridge of a multi-hop question shares few words with the question. What gives it away is that the
session chose to read its page, what it was looking for then, and that it names another page that was read.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bats_server.ranking.passages import split_passages
from bats_server.ranking.scoring import bm25
from bats_server.ranking.terms import fold, mentions, query_terms, terms

_PASSAGE_CHARS = 300
_GOAL_WEIGHT, _TRAJECTORY_WEIGHT, _LINK_WEIGHT, _LEAD_WEIGHT, _ANSWER_WEIGHT = 0.7, 0.3, 0.7, 0.5, 0.7
_READ_WEIGHT, _RANK_WEIGHT = 0.5, 1.0
_UNREAD_SHARE = 0.2
_REPEAT_SHARE = 0.85
"""The share of its score that each further passage of one page keeps."""
_TRAJECTORY_TAIL_CHARS = 600
_MAX_PASSAGES, _MAX_HITS = 200, 10
_MIN_NAME_CHARS = 3
_MAX_PARTS, _QUESTION_WEIGHT, _EARLIER_SHARE = 8, 0.5, 0.5
_PARTS = re.compile(r"(?<=\w\w)[.!?]\s+|[;,]\s+(?!\d{4}\b)|[。；\n]+")
_SNIPPET_PIECES = re.compile(r"…|[.:] ")
_AFTER_THE_NAME = re.compile(r" [-–—|(]|[,:]")
_GAP = re.compile(r"\[… offset=\d+\]")


class Source(NamedTuple):
    """One piece of retrieved text: what was shown of a page, or a search hit."""

    url: str
    title: str
    text: str
    was_read: bool
    """True for a page, and False for a hit's snippet."""
    goal: str = ""
    """The goal of the page, or the query of the hit."""
    rank: int = 0
    """A hit's place among those of its query, from 1."""
    is_earlier: bool = False
    """Whether it was retrieved for an earlier question."""


class EvidencePassage(NamedTuple):
    """A passage of a source, with its `position` among all passages. The lead is a source's first."""

    source: Source
    position: int
    text: str
    is_the_lead: bool

    @property
    def url(self) -> str:
        return self.source.url


def rank_passages(
    sources: Sequence[Source], question: str, answer: str, trajectory: str
) -> list[EvidencePassage]:
    """Rank the passages: those that hold the answer, then this question's, then earlier questions'."""
    passages = _distinct_passages(sources)
    current = [passage for passage in passages if not passage.source.is_earlier]
    earlier = [passage for passage in passages if passage.source.is_earlier]
    ranked = [
        each for group in (current, earlier) for each in _sort_by_score(group, question, answer, trajectory)
    ]
    holding = _best_for_each_answer_part(ranked, question, answer)
    surplus = {
        passage.position for passage in [each for each in ranked if not each.source.was_read][_MAX_HITS:]
    }
    return [*holding, *(c for c in ranked if c.position not in surplus and c not in holding)][:_MAX_PASSAGES]


def passages_of(text: str, length: int) -> Iterator[str]:
    """Yield a text's passages of about `length` characters, each on one line and without gap markers."""
    for start, end, _ in split_passages(text, length):
        if passage := " ".join(_GAP.sub("…", text[start:end]).split()).strip("… "):
            yield passage


def _sort_by_score(
    passages: Sequence[EvidencePassage], question: str, answer: str, trajectory: str
) -> list[EvidencePassage]:
    """Return the passages that score at all, best first. Each further passage of a page is marked down."""
    scores = _score_passages(passages, question, answer, trajectory) if passages else []
    shown, priorities = Counter[str](), {}
    for position in sorted(range(len(passages)), key=lambda position: -scores[position]):
        priorities[position] = scores[position] * _REPEAT_SHARE ** shown[passages[position].url]
        shown[passages[position].url] += 1
    return [
        passages[position]
        for position in sorted(priorities, key=lambda position: -priorities[position])
        if scores[position]
    ]


def _best_for_each_answer_part(
    ranked: Sequence[EvidencePassage], question: str, answer: str
) -> list[EvidencePassage]:
    """Choose the best passage for each part of the answer, where that part is a sentence or a list's item."""
    asked = set(query_terms(question))
    held = [set(terms(passage.text)) for passage in ranked]
    holders = Counter(term for each in held for term in each)
    chosen: dict[int, EvidencePassage] = {}
    for part in _PARTS.split(answer)[:_MAX_PARTS]:
        words = set(query_terms(part))
        # The part's own words decide, the rarer the more. Those of the question tell its holders apart.
        weights = {word: _QUESTION_WEIGHT / holders[word] for word in asked & holders.keys()}
        weights |= {word: 1 / holders[word] ** 0.5 for word in words & holders.keys()}
        new = (words - asked or words) & holders.keys()
        positions = [
            position for position, each in enumerate(held) if new and len(new & each) >= len(new) / 2
        ]
        best = max(
            positions,
            key=lambda position: (
                mentions(ranked[position].text, part),
                sum(weights.get(word, 0) for word in held[position]) * _recency_weight(ranked[position]),
            ),
            default=None,
        )
        if best is not None:
            chosen[best] = ranked[best]
    return list(chosen.values())


def _recency_weight(passage: EvidencePassage) -> float:
    """Return the factor on a passage's score, which is lower if it is from an earlier question."""
    return _EARLIER_SHARE if passage.source.is_earlier else 1


def _distinct_passages(sources: Sequence[Source]) -> list[EvidencePassage]:
    """Cut the sources into passages. A snippet is left out only if what was read of its page has it all."""
    passages: dict[str, EvidencePassage] = {}
    read: dict[tuple[str, bool], str] = defaultdict(str)
    for source in sorted(sources, key=lambda source: (source.is_earlier, not source.was_read)):
        page = source.url, source.is_earlier
        if source.was_read:
            read[page] += f" {source.title} {source.text}"
        elif page in read and _adds_nothing(source.text, read[page]):
            continue
        length = _PASSAGE_CHARS if source.was_read else 2 * _PASSAGE_CHARS
        for number, text in enumerate(passages_of(source.text, length)):
            passages.setdefault(
                fold(text), EvidencePassage(source, len(passages), text, is_the_lead=not number)
            )
    return list(passages.values())


def _adds_nothing(snippet: str, page: str) -> bool:
    pieces = _SNIPPET_PIECES.split(snippet)
    return all(mentions(page, piece) for piece in pieces if terms(piece))


def _score_passages(
    passages: Sequence[EvidencePassage], question: str, answer: str, trajectory: str
) -> list[float]:
    """Score each passage by the question, the answer, the trajectory, and how its source was retrieved."""
    texts = [passage.text for passage in passages]
    asked, pursued = bm25(texts, f"{answer} {question}"), bm25(texts, trajectory[-_TRAJECTORY_TAIL_CHARS:])
    sought, names = _goal_scores(passages), _names_of_read_pages(passages)
    scores = []
    for position, passage in enumerate(passages):
        folded = fold(passage.text)
        links_two_pages = any(name in folded for url, name in names.items() if url != passage.url)
        score = asked[position] + _TRAJECTORY_WEIGHT * pursued[position] + _LINK_WEIGHT * links_two_pages
        score += _ANSWER_WEIGHT * (fold(answer) in folded)
        if passage.source.was_read:
            score += (
                _READ_WEIGHT
                + _GOAL_WEIGHT * sought.get(passage.position, 0)
                + _LEAD_WEIGHT * passage.is_the_lead
            )
        else:
            score = _UNREAD_SHARE * (score + (_RANK_WEIGHT / rank if (rank := passage.source.rank) else 0))
        scores.append(score)
    return scores


def _goal_scores(passages: Sequence[EvidencePassage]) -> dict[int, float]:
    """Score the passages of read pages by the goal that each was read for, keyed by `position`."""
    scores: dict[int, float] = {}
    for goal in {passage.source.goal for passage in passages if passage.source.was_read} - {""}:
        found = [passage for passage in passages if passage.source.was_read and passage.source.goal == goal]
        scores |= zip(
            (passage.position for passage in found),
            bm25([passage.text for passage in found], goal),
            strict=True,
        )
    return scores


def _names_of_read_pages(passages: Sequence[EvidencePassage]) -> dict[str, str]:
    """Return each read page's name by URL: its title, without the site's name or a qualifier."""
    titles = {passage.url: passage.source.title for passage in passages if passage.source.was_read}
    names = {url: fold(_AFTER_THE_NAME.split(title)[0]).strip() for url, title in titles.items()}
    return {url: name for url, name in names.items() if len(name) >= _MIN_NAME_CHARS}
