"""Ranks retrieved passages so that every link of a chain of evidence comes before more about any one.

The bridge of a multi-hop question shares few words with the question. What gives it away is that the
session chose to read its page, what it was looking for then, and that it names another page that was read.
"""

import re
from collections import Counter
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
_AFTER_THE_NAME = re.compile(r" [-–—|(]|[,:]")
_GAP = re.compile(r"\[… offset=\d+\]")


class Source(NamedTuple):
    url: str
    title: str
    text: str
    was_read: bool
    """A page, and not a hit's snippet."""
    goal: str = ""
    rank: int = 0
    """A hit's place among those of its query, from 1."""


class Clue(NamedTuple):
    source: Source
    place: int
    text: str
    is_the_lead: bool

    @property
    def url(self) -> str:
        return self.source.url


def ranked_clues(sources: Sequence[Source], question: str, answer: str, trajectory: str) -> list[Clue]:
    clues = _distinct_clues(sources)
    scores = _scores(clues, question, answer, trajectory)
    earlier, priorities = Counter[str](), {}
    for place in sorted(range(len(clues)), key=lambda place: -scores[place]):
        priorities[place] = scores[place] * _REPEAT_SHARE ** earlier[clues[place].url]
        earlier[clues[place].url] += 1
    ranked = [
        clues[place] for place in sorted(priorities, key=lambda place: -priorities[place]) if scores[place]
    ]
    surplus = {clue.place for clue in [each for each in ranked if not each.source.was_read][_MOST_HITS:]}
    return [clue for clue in ranked if clue.place not in surplus][:_MOST_CLUES]


def holds_the_answer(source: Source, question: str, answer: str) -> bool:
    """A sentence, a date or a list need not come word for word. One passage must have all that it adds."""
    text = f"{source.title}\n{source.text}"
    if mentions(text, answer):
        return True
    wanted = set(query_terms(answer)) - set(terms(question))
    is_a_phrase = len(answer.split()) > 2 or "," in answer
    if not (wanted and is_a_phrase):
        return False
    return any(wanted <= set(terms(passage)) for passage in _passages(text, 2 * _PASSAGE_LENGTH))


def _distinct_clues(sources: Sequence[Source]) -> list[Clue]:
    """A page that was read says all that its snippets did."""
    read = {source.url for source in sources if source.was_read}
    clues: dict[str, Clue] = {}
    for source in sorted(sources, key=lambda source: not source.was_read):
        if source.was_read or source.url not in read:
            length = _PASSAGE_LENGTH if source.was_read else 2 * _PASSAGE_LENGTH
            for number, text in enumerate(_passages(source.text, length)):
                clues.setdefault(fold(text), Clue(source, len(clues), text, is_the_lead=not number))
    return list(clues.values())


def _passages(text: str, length: int) -> Iterator[str]:
    for start, end, _ in split_passages(text, length):
        if passage := " ".join(_GAP.sub("", text[start:end]).split()):
            yield passage


def _scores(clues: Sequence[Clue], question: str, answer: str, trajectory: str) -> list[float]:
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
            score += _READ_WEIGHT + _GOAL_WEIGHT * sought.get(place, 0) + _LEAD_WEIGHT * clue.is_the_lead
        else:
            score = _UNREAD_SHARE * (score + (_RANK_WEIGHT / rank if (rank := clue.source.rank) else 0))
        scores.append(score)
    return scores


def _by_their_own_goal(clues: Sequence[Clue]) -> dict[int, float]:
    scores: dict[int, float] = {}
    for goal in {clue.source.goal for clue in clues} - {""}:
        found = [clue for clue in clues if clue.source.goal == goal]
        scores |= zip((clue.place for clue in found), bm25([clue.text for clue in found], goal), strict=True)
    return scores


def _names_of_read_pages(clues: Sequence[Clue]) -> dict[str, str]:
    """By URL: the title, without the site's name or a qualifier."""
    titles = {clue.url: clue.source.title for clue in clues if clue.source.was_read}
    names = {url: fold(_AFTER_THE_NAME.split(title)[0]).strip() for url, title in titles.items()}
    return {url: name for url, name in names.items() if len(name) >= _SHORTEST_NAME}
