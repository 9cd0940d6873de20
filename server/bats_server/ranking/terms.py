"""Text to terms, for comparing short texts."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tantivy import TextAnalyzer

# Kana, Han and Hangul, in which one character is a syllable or a word.
IDEOGRAPHIC = r"\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff\uac00-\ud7af\U00020000-\U0002ffff"
# With Thai, the scripts whose words are not set apart by spaces, or carry particles.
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
    """Without case, accents or width."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()))


def terms(text: str, skip: frozenset[str] = frozenset()) -> list[str]:
    """Stemmed words. An unspaced script gives each character and each pair of neighbours."""
    found = []
    for run, word in _RUNS.findall(fold(text)):
        if run:
            found += [*run, *(run[i : i + 2] for i in range(len(run) - 1))]
        elif word not in skip:
            found.append(stem(word))
    return found


def query_terms(text: str) -> list[str]:
    """The distinct terms, without filler words unless there is nothing else."""
    return list(dict.fromkeys(terms(text, STOP_WORDS) or terms(text)))


@lru_cache(maxsize=50_000)
def stem(word: str) -> str:
    return next(iter(_stemmer().analyze(word)), word)


@cache
def _stemmer() -> "TextAnalyzer":
    from tantivy import Filter, TextAnalyzerBuilder, Tokenizer

    return TextAnalyzerBuilder(Tokenizer.raw()).filter(Filter.stemmer("english")).build()


def mentions(text: str, phrase: str) -> bool:
    """Whether the phrase's words come in the text in a row, whatever their case and punctuation."""
    wanted = _spelt_out(phrase)
    return not wanted.isspace() and wanted in _spelt_out(text)


@lru_cache(maxsize=64)
def _spelt_out(text: str) -> str:
    words = _RUNS.findall(re.sub(r"(?<=\d),(?=\d{3})", "", fold(text)))
    return f" {' '.join(word or ' '.join(run) for run, word in words)} "
