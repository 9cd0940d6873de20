"""A hit's snippet: the sentences that best serve the query, as plain prose."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from bats_server.corpus.engine import Term, terms_of
from bats_server.errors import clip

LENGTH, _SHORTEST_PIECE = 400, 40
_GAP = " … "
_TITLE_SHARE = 0.3
"""Of a term's weight, when the hit's title shows that term anyway."""
_NEIGHBOUR_SHARE = 0.3
_NOT_PROSE_SHARE = 0.7
_LATER_PASSAGE_SHARE = 0.9
_FRONT_MATTER = re.compile(r"\A---\n.*?\n---\n", re.S)
_RULE = re.compile(r"[\s|:=*_-]*")
_LINE_MARKS = re.compile(r"(?:#{1,6}|[-*+>]|\d{1,3}[.)]) +")
_LINK = re.compile(r"!?\[([^\[\]]*)\]\([^()]*\)")
_EMPHASIS = re.compile(r"`+|\*\*|__")
_SENTENCE_END = re.compile(r"(?<=[.!?])(?<![A-Z]\.)\s+|(?<=[。！？])")


class _Sentence(NamedTuple):
    text: str
    is_prose: bool
    passage: int
    """The rank of the one that it is from."""


def snippet(passages: Sequence[str], title: str, rarities: dict[Term, float]) -> str:
    """`passages` come with the best first, and `rarities` are of the query's terms in the corpus."""
    sentences = [each for rank, passage in enumerate(passages) for each in _sentences(passage, rank)]
    scores = _with_neighbours(sentences, _scores(sentences, title, rarities))
    chosen, room = {}, LENGTH
    for place in sorted(range(len(sentences)), key=lambda place: -scores[place]):
        if room < _SHORTEST_PIECE:
            break
        chosen[place] = clip(sentences[place].text, room)
        room -= len(chosen[place]) + len(_GAP)
    pieces: list[str] = []
    for place, text in sorted(chosen.items()):
        follows_on = place - 1 in chosen and sentences[place - 1].passage == sentences[place].passage
        is_marked = not pieces or pieces[-1].endswith("…")
        pieces += [" " if follows_on or is_marked else _GAP, text]
    return "".join(pieces).strip()


def _scores(sentences: list[_Sentence], title: str, rarities: dict[Term, float]) -> list[float]:
    """A term tells most when it is rare in the corpus and also among these sentences."""
    found = [rarities.keys() & terms_of(each.text) for each in sentences]
    in_the_title, holders = set(terms_of(title)), Counter(term for terms in found for term in terms)
    weights = {
        term: rarities[term]
        * math.log(1 + len(sentences) / (1 + count))
        * (_TITLE_SHARE if term in in_the_title else 1)
        for term, count in holders.items()
    }
    shares = (
        (1 if each.is_prose else _NOT_PROSE_SHARE) * _LATER_PASSAGE_SHARE**each.passage for each in sentences
    )
    return [
        share * math.fsum(weights[term] for term in terms) for share, terms in zip(shares, found, strict=True)
    ]


def _with_neighbours(sentences: list[_Sentence], own: list[float]) -> list[float]:
    """An answer follows the words that lead to it more often than it comes before them."""
    scores = list(own)
    for place, (before, after) in enumerate(pairwise(sentences)):
        if before.passage == after.passage:
            scores[place + 1] += _NEIGHBOUR_SHARE * own[place]
            scores[place] += _NEIGHBOUR_SHARE / 2 * own[place + 1]
    return scores


def _sentences(markdown: str, rank: int) -> Iterator[_Sentence]:
    for text, is_prose in _paragraphs(_FRONT_MATTER.sub("", markdown)):
        for sentence in filter(None, _SENTENCE_END.split(_EMPHASIS.sub("", _LINK.sub(r"\1", text)))):
            pieces = textwrap.wrap(sentence, LENGTH // 2) if len(sentence) > LENGTH else [sentence]
            yield from (_Sentence(piece, is_prose, rank) for piece in pieces)


def _paragraphs(markdown: str) -> Iterator[tuple[str, bool]]:
    """A heading, a list item, a table's row and a line of code each end like a sentence."""
    lines: list[str] = []
    is_code = False
    for line in (each.strip() for each in (*markdown.split("\n"), "")):
        is_fence, marks = line.startswith(("```", "~~~")), _LINE_MARKS.match(line)
        stands_alone = is_code or line.startswith(("|", "#"))
        if lines and (is_fence or marks or stands_alone or _RULE.fullmatch(line)):
            yield _ended(" ".join(lines)), True
            lines = []
        is_code ^= is_fence
        if is_fence or _RULE.fullmatch(line):
            continue
        words = line[marks.end() :] if marks else line
        if line.startswith("|"):
            yield _ended(_row(line)), False
        elif stands_alone:
            yield _ended(words), not is_code
        else:
            lines.append(words)


def _row(line: str) -> str:
    first, *others = [
        cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line) if cell.strip()
    ]
    return f"{first}: {', '.join(others)}" if others else first


def _ended(text: str) -> str:
    return f"{text}." if text[-1:].isalnum() or text[-1:] in ("`", ")", "*") else text
