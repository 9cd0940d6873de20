"""A hit's snippet: the whole sentences that best serve the query, as plain prose."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from bats_server.corpus.engine import Term, terms_of
from bats_server.ranking.passages import break_before
from bats_server.ranking.sentences import GAP, sentences_in

_MAX_SENTENCE_CHARS, _MAX_UNENDED_CHARS, _PIECE_CHARS = 1000, 400, 250
_TITLE_SHARE = 0.3
"""The share of its weight that a term keeps when the hit's title shows it anyway."""
_NEIGHBOUR_SHARE = 0.3
_HEADING_SHARE = 0.6
_LATER_PASSAGE_SHARE = 0.9
_FRONT_MATTER = re.compile(r"\A---\n.*?\n---\n", re.S)
_RULE = re.compile(r"[\s|:=*_-]*")
_QUOTE_MARKS = re.compile(r"^(?:>(?: |$))+")
_LINE_MARKS = re.compile(r"(?:#{1,6}|[-*+]|\d{1,3}[.)]) +")
_LINK = re.compile(r"!?\[([^\[\]]*)\]\([^()]*\)")
_MARKUP = re.compile(r"`+|\*\*|__|</?(?:a|h\d|p|div|img|br|span|details|summary)(?: [^<>]*)?/?>")
_OPENS_INSIDE_CODE = re.compile(r"(?:(?!```)[^\n]*\n)*?(?!```)[^\n]*\S[^\n]*\n```+(?:\n\n|\n?\Z)")
_ENDED = re.compile(r"[.!?:;。！？।؟][\"”’)]?$")


class _Kind(Enum):
    """The kind of Markdown that a sentence comes from."""

    PROSE = auto()
    HEADING = auto()
    ROW_OR_CODE = auto()
    LINK = auto()
    """A line that is only a link, as in a table of contents."""


_SHARES = {_Kind.PROSE: 1, _Kind.HEADING: 1, _Kind.ROW_OR_CODE: 0.7, _Kind.LINK: 0.3}


class _Sentence(NamedTuple):
    """A sentence that a snippet may show, with where it comes from."""

    text: str
    kind: _Kind
    passage: int
    """The rank of the passage that it is from."""
    continues: bool
    """Whether it follows another sentence of the same paragraph."""


def snippet(passages: Sequence[str], title: str, rarities: dict[Term, float], max_chars: int) -> str:
    """Choose whole sentences. The best one is kept even if it is longer than `max_chars`.

    `passages` come with the best first, and `rarities` are of the query's terms in the corpus.
    """
    sentences = [each for rank, passage in enumerate(passages) for each in _sentences(passage, rank)]
    scores = _add_neighbour_scores(sentences, _score_sentences(sentences, title, rarities))
    chosen: dict[str, int] = {}
    left = max_chars
    for index in sorted(range(len(sentences)), key=lambda index: -scores[index]):
        text = sentences[index].text
        if text.casefold() not in chosen and (len(text) <= left or not chosen):
            chosen[text.casefold()] = index
            left -= len(text) + len(GAP)
    indexes = sorted(chosen.values())
    pieces = [sentences[index].text for index in indexes[:1]]
    for before, index in pairwise(indexes):
        is_next = index == before + 1 and sentences[before].passage == sentences[index].passage
        reads_on = sentences[index].continues or _ENDED.search(sentences[before].text)
        pieces += [" " if is_next and reads_on else GAP, sentences[index].text]
    return "".join(pieces)


def _score_sentences(sentences: list[_Sentence], title: str, rarities: dict[Term, float]) -> list[float]:
    """Score each sentence. A term tells most when it is rare in the corpus and among these sentences."""
    found = [rarities.keys() & terms_of(each.text) for each in sentences]
    in_the_title, holders = set(terms_of(title)), Counter(term for terms in found for term in terms)
    weights = {
        term: rarities[term]
        * math.log(1 + len(sentences) / (1 + count))
        * (_TITLE_SHARE if term in in_the_title else 1)
        for term, count in holders.items()
    }
    return [
        _SHARES[each.kind] * _LATER_PASSAGE_SHARE**each.passage * math.fsum(weights[term] for term in terms)
        for each, terms in zip(sentences, found, strict=True)
    ]


def _add_neighbour_scores(sentences: list[_Sentence], own: list[float]) -> list[float]:
    """Share scores with neighbours. An answer more often follows the words that lead to it."""
    scores = list(own)
    for index, (before, after) in enumerate(pairwise(sentences)):
        if before.passage == after.passage:
            share = _HEADING_SHARE if before.kind is _Kind.HEADING else _NEIGHBOUR_SHARE
            scores[index + 1] += share * own[index]
            scores[index] += _NEIGHBOUR_SHARE / 2 * own[index + 1]
    return scores


def _sentences(markdown: str, rank: int) -> Iterator[_Sentence]:
    for written, kind in _paragraphs(_FRONT_MATTER.sub("", markdown)):
        text = " ".join(_MARKUP.sub("", _LINK.sub(r"\1", written)).split())
        pieces = (piece for sentence in sentences_in(text) for piece in _split_long_sentence(sentence))
        for index, piece in enumerate(pieces):
            yield _Sentence(piece, _Kind.LINK if _LINK.fullmatch(written) else kind, rank, bool(index))


def _split_long_sentence(sentence: str) -> Iterator[str]:
    """Yield the sentence whole, unless it is text with no full stops, which is cut between words."""
    max_chars = _MAX_SENTENCE_CHARS if _ENDED.search(sentence) else _MAX_UNENDED_CHARS
    start, length = 0, _PIECE_CHARS if len(sentence) > max_chars else len(sentence)
    while start < len(sentence):
        end = break_before(sentence, start, start + length)
        yield sentence[start:end].strip()
        start = end


def _paragraphs(markdown: str) -> Iterator[tuple[str, _Kind]]:
    """Join wrapped lines. A heading, a list item, a table's row and a line of code each stand alone."""
    lines: list[str] = []
    is_code = _OPENS_INSIDE_CODE.match(markdown) is not None
    for line in (_QUOTE_MARKS.sub("", each.strip()) for each in (*markdown.split("\n"), "")):
        is_fence, marks = line.startswith(("```", "~~~")), _LINE_MARKS.match(line)
        stands_alone = is_code or line.startswith("|") or bool(marks and line.startswith("#"))
        if lines and (is_fence or marks or stands_alone or _RULE.fullmatch(line)):
            yield " ".join(lines), _Kind.PROSE
            lines = []
        is_code ^= is_fence
        if is_fence or _RULE.fullmatch(line):
            continue
        words = line[marks.end() :] if marks else line
        if line.startswith("|"):
            yield _row_as_prose(line), _Kind.ROW_OR_CODE
        elif stands_alone:
            yield words, _Kind.ROW_OR_CODE if is_code else _Kind.HEADING
        else:
            lines.append(words)


def _row_as_prose(line: str) -> str:
    """Rewrite a table's row as `first: second, third`."""
    first, *others = [
        cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line) if cell.strip()
    ]
    return f"{first}: {', '.join(others)}" if others else first
