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

_PASSAGE_LENGTH = 300
_GOAL_WEIGHT, _TRAJECTORY_WEIGHT, _LINK_WEIGHT, _LEAD_WEIGHT, _ANSWER_WEIGHT = 0.7, 0.3, 0.7, 0.5, 0.7
_READ_WEIGHT, _RANK_WEIGHT = 0.5, 1.0
_UNREAD_SHARE = 0.2
_REPEAT_SHARE = 0.85
"""What each further passage of one page keeps of its score."""
_END_OF_THE_TRAJECTORY = 600
_MOST_CLUES, _MOST_HITS = 200, 10
_SHORTEST_NAME = 3
_MOST_PARTS, _QUESTION_WEIGHT, _EARLIER_SHARE = 8, 0.5, 0.5
_PARTS = re.compile(r"(?<=\w\w)[.!?]\s+|[;,]\s+(?!\d{4}\b)|[。；\n]+")
_SNIPPET_PIECES = re.compile(r"…|[.:] ")
_AFTER_THE_NAME = re.compile(r" [-–—|(]|[,:]")
_GAP = re.compile(r"\[… offset=\d+\]")


class Source(NamedTuple):
    url: str
    title: str
    text: str
    was_read: bool
    """A page, and not a hit's snippet."""
    goal: str = ""
    """The goal of the page, or the query of the hit."""
    rank: int = 0
    """A hit's place among those of its query, from 1."""
    is_earlier: bool = False
    """It was retrieved for an earlier question."""


class EvidencePassage(NamedTuple):
    source: Source
    place: int
    text: str
    is_the_lead: bool

    @property
    def url(self) -> str:
        return self.source.url


def ranked_clues(
    sources: Sequence[Source], question: str, answer: str, trajectory: str
) -> list[EvidencePassage]:
    """Rank the passages: those that hold the answer, then this question's, then earlier questions'."""
    clues = _distinct_clues(sources)
    current = [clue for clue in clues if not clue.source.is_earlier]
    earlier = [clue for clue in clues if clue.source.is_earlier]
    ranked = [each for group in (current, earlier) for each in _by_score(group, question, answer, trajectory)]
    holding = _holding_the_answer(ranked, question, answer)
    surplus = {clue.place for clue in [each for each in ranked if not each.source.was_read][_MOST_HITS:]}
    return [*holding, *(c for c in ranked if c.place not in surplus and c not in holding)][:_MOST_CLUES]


def passages_of(text: str, length: int) -> Iterator[str]:
    for start, end, _ in split_passages(text, length):
        if passage := " ".join(_GAP.sub("…", text[start:end]).split()).strip("… "):
            yield passage


def _by_score(
    clues: Sequence[EvidencePassage], question: str, answer: str, trajectory: str
) -> list[EvidencePassage]:
    scores = _scores(clues, question, answer, trajectory) if clues else []
    shown, priorities = Counter[str](), {}
    for place in sorted(range(len(clues)), key=lambda place: -scores[place]):
        priorities[place] = scores[place] * _REPEAT_SHARE ** shown[clues[place].url]
        shown[clues[place].url] += 1
    return [
        clues[place] for place in sorted(priorities, key=lambda place: -priorities[place]) if scores[place]
    ]


def _holding_the_answer(
    ranked: Sequence[EvidencePassage], question: str, answer: str
) -> list[EvidencePassage]:
    """Choose the best passage for each part of the answer, where that part is a sentence or a list's item."""
    asked = set(query_terms(question))
    held = [set(terms(clue.text)) for clue in ranked]
    holders = Counter(term for each in held for term in each)
    chosen: dict[int, EvidencePassage] = {}
    for part in _PARTS.split(answer)[:_MOST_PARTS]:
        words = set(query_terms(part))
        # The part's own words decide, the rarer the more. Those of the question tell its holders apart.
        weights = {word: _QUESTION_WEIGHT / holders[word] for word in asked & holders.keys()}
        weights |= {word: 1 / holders[word] ** 0.5 for word in words & holders.keys()}
        new = (words - asked or words) & holders.keys()
        places = [place for place, each in enumerate(held) if new and len(new & each) >= len(new) / 2]
        best = max(
            places,
            key=lambda place: (
                mentions(ranked[place].text, part),
                sum(weights.get(word, 0) for word in held[place]) * _share(ranked[place]),
            ),
            default=None,
        )
        if best is not None:
            chosen[best] = ranked[best]
    return list(chosen.values())


def _share(clue: EvidencePassage) -> float:
    return _EARLIER_SHARE if clue.source.is_earlier else 1


def _distinct_clues(sources: Sequence[Source]) -> list[EvidencePassage]:
    """Cut the sources into passages. A snippet is left out only if what was read of its page has it all."""
    clues: dict[str, EvidencePassage] = {}
    read: dict[tuple[str, bool], str] = defaultdict(str)
    for source in sorted(sources, key=lambda source: (source.is_earlier, not source.was_read)):
        page = source.url, source.is_earlier
        if source.was_read:
            read[page] += f" {source.title} {source.text}"
        elif page in read and _adds_nothing(source.text, read[page]):
            continue
        length = _PASSAGE_LENGTH if source.was_read else 2 * _PASSAGE_LENGTH
        for number, text in enumerate(passages_of(source.text, length)):
            clues.setdefault(fold(text), EvidencePassage(source, len(clues), text, is_the_lead=not number))
    return list(clues.values())


def _adds_nothing(snippet: str, page: str) -> bool:
    pieces = _SNIPPET_PIECES.split(snippet)
    return all(mentions(page, piece) for piece in pieces if terms(piece))


def _scores(clues: Sequence[EvidencePassage], question: str, answer: str, trajectory: str) -> list[float]:
    texts = [clue.text for clue in clues]
    asked, pursued = bm25(texts, f"{answer} {question}"), bm25(texts, trajectory[-_END_OF_THE_TRAJECTORY:])
    sought, names = _by_their_own_goal(clues), _names_of_read_pages(clues)
    scores = []
    for place, clue in enumerate(clues):
        folded = fold(clue.text)
        links_two_pages = any(name in folded for url, name in names.items() if url != clue.url)
        score = asked[place] + _TRAJECTORY_WEIGHT * pursued[place] + _LINK_WEIGHT * links_two_pages
        score += _ANSWER_WEIGHT * (fold(answer) in folded)
        if clue.source.was_read:
            score += _READ_WEIGHT + _GOAL_WEIGHT * sought.get(clue.place, 0) + _LEAD_WEIGHT * clue.is_the_lead
        else:
            score = _UNREAD_SHARE * (score + (_RANK_WEIGHT / rank if (rank := clue.source.rank) else 0))
        scores.append(score)
    return scores


def _by_their_own_goal(clues: Sequence[EvidencePassage]) -> dict[int, float]:
    scores: dict[int, float] = {}
    for goal in {clue.source.goal for clue in clues if clue.source.was_read} - {""}:
        found = [clue for clue in clues if clue.source.was_read and clue.source.goal == goal]
        scores |= zip((clue.place for clue in found), bm25([clue.text for clue in found], goal), strict=True)
    return scores


def _names_of_read_pages(clues: Sequence[EvidencePassage]) -> dict[str, str]:
    """By URL: the title, without the site's name or a qualifier."""
    titles = {clue.url: clue.source.title for clue in clues if clue.source.was_read}
    names = {url: fold(_AFTER_THE_NAME.split(title)[0]).strip() for url, title in titles.items()}
    return {url: name for url, name in names.items() if len(name) >= _SHORTEST_NAME}
