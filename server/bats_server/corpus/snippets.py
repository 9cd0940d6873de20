"""A hit's snippet: the run of sentences that best serves the query, as plain prose."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bats_server.corpus.engine import Term, terms_of
from bats_server.errors import clip

LENGTH = 400
_TITLE_SHARE = 0.3
"""Of a term's weight, when the hit's title shows that term anyway."""
_OPENING_BONUS = 0.1
"""For a run that opens its passage, or opens with its best sentence."""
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


def snippet(passages: Sequence[str], title: str, rarities: dict[Term, float]) -> str:
    in_the_title = set(terms_of(title))
    weights = {
        term: rarity * (_TITLE_SHARE if term in in_the_title else 1) for term, rarity in rarities.items()
    }
    best_score, best = -1.0, ""
    for rank, passage in enumerate(passages):
        for score, text in _runs(list(_sentences(passage)), weights):
            if (score := score * _LATER_PASSAGE_SHARE**rank) > best_score:
                best_score, best = score, text
    return clip(best, LENGTH)


def _runs(sentences: list[_Sentence], weights: dict[Term, float]) -> Iterator[tuple[float, str]]:
    """One from each sentence on, with its score. The last sentence of a run may be cut."""
    found = [weights.keys() & terms_of(each.text) for each in sentences]
    own = [sum(map(weights.__getitem__, each)) for each in found]
    for first in range(len(sentences)):
        end, length = first + 1, len(sentences[first].text)
        while end < len(sentences) and (length := length + 1 + len(sentences[end].text)) <= LENGTH:
            end += 1
        shown = sum(map(weights.__getitem__, set().union(*found[first:end])))
        densest = max(own[first:end])
        opens_well = not first or own[first] == densest
        score = shown + densest * (1 + _OPENING_BONUS * opens_well)
        share = 1 if all(each.is_prose for each in sentences[first:end]) else _NOT_PROSE_SHARE
        yield score * share, " ".join(each.text for each in sentences[first : end + 1])


def _sentences(markdown: str) -> Iterator[_Sentence]:
    for text, is_prose in _paragraphs(_FRONT_MATTER.sub("", markdown)):
        for sentence in filter(None, _SENTENCE_END.split(_EMPHASIS.sub("", _LINK.sub(r"\1", text)))):
            pieces = textwrap.wrap(sentence, LENGTH // 2) if len(sentence) > LENGTH else [sentence]
            yield from (_Sentence(piece, is_prose) for piece in pieces)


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
