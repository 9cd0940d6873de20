"""Cuts plain prose into sentences, and shortens a snippet without cutting the one that matched."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

from bats_server.ranking.scoring import bm25
from bats_server.ranking.terms import UNSPACED, query_terms, terms

GAP = " … "
_ABBREVIATIONS = "al e.g i.e vs cf ca approx Fig Figs No Nr Dr Mr Mrs Ms Prof St Jr Inc".split()
_AFTER_NO_ABBREVIATION = "".join(rf"(?<!\b{re.escape(each)}\.)" for each in _ABBREVIATIONS)
_SENTENCE_END = re.compile(
    rf"(?<=[.!?।؟])(?<!\b[A-Z]\.){_AFTER_NO_ABBREVIATION}\s+(?![a-z])"
    r"|(?<=[.!?][\"”’)])\s+(?![a-z])|(?<=[。！？])(?![”」』）])\s*"
)
_GAP = re.compile(r"\s*(?:…|\.{3})\s*")
_CUT_WORD = re.compile(rf"(?<=[\s{UNSPACED}])[^\s{UNSPACED}]*$")


def sentences_in(prose: str) -> list[str]:
    return list(filter(None, _SENTENCE_END.split(prose)))


def whole_words(text: str, max_chars: int) -> str:
    """Cut a line after a word, and mark the cut."""
    if len(text) <= max_chars:
        return text
    kept = _CUT_WORD.sub("", text[:max_chars])[: max_chars - 1]
    return f"{kept.rstrip()}…"


class Snippet:
    """A hit's text as sentences, of which any can be left out."""

    def __init__(self, text: str, query: str) -> None:
        self._text, self._query = text, query

    @cached_property
    def _sentences(self) -> list[tuple[str, bool]]:
        """Return each sentence, with whether it follows straight on from the one before it."""
        runs = map(sentences_in, _GAP.split(self._text))
        return [(each, bool(index)) for run in runs for index, each in enumerate(run)]

    def shown(self, max_chars: int, earlier: Sequence[str] = ()) -> str:
        """Return the text without the sentences that `earlier` snippets have, or that are least useful.

        The sentence that best matches the query stays whole, whatever `max_chars` is. Where some are known,
        the rest is shown only if it has something for the query.
        """
        if not earlier and len(self._text) <= max_chars:
            return self._text
        known = {text for each in earlier for text, _ in Snippet(each, "")._sentences}
        texts = [text for text, _ in self._sentences]
        new = [index for index, text in enumerate(texts) if text not in known]
        if len(new) < len(texts) and not self._is_relevant(new):
            return ""
        kept = new if len(self._text) <= max_chars else _best_within(max_chars, new, texts, self._query)
        return self._text if len(kept) == len(texts) else self._join(kept)

    def _is_relevant(self, indexes: Iterable[int]) -> bool:
        """Tell whether one of these sentences has a word of the query, or follows one that has."""
        wanted = set(query_terms(self._query))
        nearby = (text for index in indexes for text, _ in self._sentences[max(index - 1, 0) : index + 1])
        return any(wanted.intersection(terms(text)) for text in nearby)

    def _join(self, indexes: Sequence[int]) -> str:
        pieces = []
        for index in indexes:
            text, follows_on = self._sentences[index]
            pieces += [" " if follows_on and index - 1 in indexes else GAP, text]
        return "".join(pieces[1:])


def _best_within(max_chars: int, indexes: Sequence[int], texts: Sequence[str], query: str) -> list[int]:
    """Return the indexes of the best sentences that fit, in order. The very best is always kept."""
    own = bm25(texts, query) if texts else []
    kept: list[int] = []
    for index in sorted(indexes, key=lambda index: -own[index] - (own[index - 1] / 2 if index else 0)):
        if not kept or sum(len(texts[each]) + len(GAP) for each in kept) + len(texts[index]) <= max_chars:
            kept.append(index)
    return sorted(kept)
