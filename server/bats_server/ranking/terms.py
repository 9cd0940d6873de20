"""Text to terms, for comparing short texts."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tantivy import TextAnalyzer

# Kana, Han and Hangul, in which one character is a syllable or a word.
IDEOGRAPHIC = r"\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff\uac00-\ud7af\U00020000-\U0002ffff"
# These and Thai are the scripts whose words are not set apart by spaces, or carry particles.
UNSPACED = rf"\u0e00-\u0e7f{IDEOGRAPHIC}"
_RUNS = re.compile(rf"([{UNSPACED}]+)|([^\W_{UNSPACED}]+)")
_ACCENTS = re.compile(r"[\u0300-\u036f]")
STOP_WORDS = frozenset(
    """a about an and any are as at be been being both but by can could did do does for from had has have he
    her him his how i if in into is it its many me much of on or our s she should so some such than that the
    their them then there these they this those to was we were what when where which who whom whose why will
    with would you your""".split()
)


def fold(text: str) -> str:
    """Return a text without differences of case, accents or width."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()))


def terms(text: str, skip: frozenset[str] = frozenset()) -> list[str]:
    """Return a text's stemmed words. An unspaced script gives each character and each pair of neighbours."""
    found = []
    for run, word in _RUNS.findall(fold(text)):
        if run:
            found += [*run, *(run[i : i + 2] for i in range(len(run) - 1))]
        elif word not in skip:
            found.append(stem(word))
    return found


def query_terms(text: str) -> list[str]:
    """Return the distinct terms, without stop words unless there is nothing else."""
    return list(dict.fromkeys(terms(text, STOP_WORDS) or terms(text)))


@lru_cache(maxsize=50_000)
def stem(word: str) -> str:
    return next(iter(_stemmer().analyze(word)), word)


@cache
def _stemmer() -> "TextAnalyzer":
    from tantivy import Filter, TextAnalyzerBuilder, Tokenizer

    return TextAnalyzerBuilder(Tokenizer.raw()).filter(Filter.stemmer("english")).build()


def mentions(text: str, phrase: str) -> bool:
    """Tell whether the phrase's words come in the text in a row, whatever their case and punctuation."""
    wanted = _spaced_words(phrase)
    return not wanted.isspace() and wanted in _spaced_words(text)


@lru_cache(maxsize=64)
def _spaced_words(text: str) -> str:
    """Return a text's folded words with a space around each, so that a substring match is of whole words."""
    words = _RUNS.findall(re.sub(r"(?<=\d),(?=\d{3})", "", fold(text)))
    return f" {' '.join(word or ' '.join(run) for run, word in words)} "
