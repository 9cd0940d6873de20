"""Looks for an answer's own words in retrieved text. It is the check of a verdict that has no quotations."""

import re
from collections.abc import Sequence
from functools import cached_property

from bats_server.ranking.chain import Source, passages_of
from bats_server.ranking.terms import fold, mentions, query_terms, terms

_PASSAGE_CHARS = 600
_MAX_SENTENCES = 20
_SENTENCE_END = re.compile(r"(?<=\w\w[.!?])\s+|(?<=[.!?][\"”’)])\s+|(?<=[。！？])|\n+")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY, _YEAR, _OF = r"(\d{1,2})(?:st|nd|rd|th|er|\.)?", r"(\d{4})", r"(?:of |de )?"
_DATE = re.compile(
    rf"\b(?:{_DAY} {_OF}([^\W\d]{{3,}})\.?,? {_OF}{_YEAR}|({_MONTH})\.? {_DAY},? {_YEAR}"
    rf"|({_MONTH})\.?,? {_OF}{_YEAR}|{_DAY} {_OF}({_MONTH})|({_MONTH})\.? {_DAY})\b"
)


def urls_that_hold(answer: str, question: str, sources: Sequence[Source]) -> tuple[str, ...]:
    """Return the URLs that hold the answer, or those that hold its sentences if each of them is held."""
    texts = [_SourceText(source) for source in sources]
    if whole := _urls_that_hold(answer, question, texts):
        return tuple(dict.fromkeys(whole))
    sentences = [each for each in _SENTENCE_END.split(answer) if terms(each)]
    urls: list[str] = []
    for sentence in sentences if 1 < len(sentences) <= _MAX_SENTENCES else ():
        if not (found := _urls_that_hold(sentence, question, texts)):
            return ()
        urls += found
    return tuple(dict.fromkeys(urls))


class _SourceText:
    """A source, with its passages and their terms worked out at most once."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.whole = f"{source.title}\n{source.text}"

    @cached_property
    def passages(self) -> list[tuple[str, set[str]]]:
        return [(each, set(terms(each))) for each in passages_of(self.whole, _PASSAGE_CHARS)]


def _urls_that_hold(words: str, question: str, texts: Sequence[_SourceText]) -> list[str]:
    return [text.source.url for text in texts if _holds(text, words, question)]


def _holds(text: _SourceText, words: str, question: str) -> bool:
    """Tell whether the words are there as they stand, or all in one passage in another order."""
    is_verbatim = mentions(text.whole, words)
    if is_verbatim and not text.source.is_earlier:
        return True
    is_a_phrase = len(words.split()) > 2 or "," in words
    if not (is_verbatim or is_a_phrase):
        return False
    asked = set(query_terms(question))
    wanted = set(query_terms(words)) - asked
    # Any long page has a given year somewhere, so an earlier question's page must be on this subject too.
    return bool(wanted) and any(
        wanted <= held and _has_the_dates(passage, words) and (not text.source.is_earlier or asked & held)
        for passage, held in text.passages
    )


def _has_the_dates(passage: str, words: str) -> bool:
    """Tell whether each date is there whole, since the parts of two dates can make a third."""
    present = _dates(passage)
    return all(any(date <= other for other in present) for date in _dates(words))


def _dates(text: str) -> list[set[str]]:
    return [{part.lstrip("0") for part in parts if part} for parts in _DATE.findall(fold(text))]
