"""Finds a quotation in a text.

Case, spacing, quotation marks, Markdown and a marked omission are forgiven, and nothing else. Both texts
become a sequence of tokens, so a match never begins or ends inside a word or a number.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

from bats_policies.block import defuse
from bats_server.ranking.terms import STOP_WORDS, UNSPACED

_ELLIPSIS = "…"
_MAX_OMITTED_TOKENS = 200
_MAX_STARTS_TRIED = 50
_NEARBY_TOKENS = 8
_NEW_BLOCK = re.compile(r"\n(?=\n|[-|] |#)")
_CLAUSE_ENDS = frozenset(".,;:!?()…،؛؟।、")

# An omission, or the edge of a quotation, may not drop one of these from beside the words that it keeps.
_NEGATIONS = frozenset(
    """no not nt never non nor neither none cannot without hardly
    nicht kein keine keinen keinem keiner nie niemals ohne nunca sin ni jamás tampoco ne pas jamais sans não
    не ни нет без никогда değil değildir değildi yok yoktur asla
    لا لم لن ليس ليست غير ولا ولم ولن नहीं न बिना 不 没 沒 未 无 無 非""".split()
)
# The negations that are several tokens, in the scripts where each character is one.
_UNSPACED_NEGATIONS = ("没有", "沒有", "不是", "ไม่", "ไม่ได้", "ไม่ใช่", "ない", "ません")

_INVISIBLE = re.compile(r"[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_SUPERSCRIPTS_AND_FRACTIONS = re.compile(r"[²³¹⁰⁴-⁹¼-¾⅐-⅞]+")
_OMISSION = re.compile(r"\[… offset=\d+\]|[\[(]\s*(?:…|\.{3})\s*[\])]|…+|\.{3,}|\. \. \.")
_DASHES = re.compile(r"[-\u2010-\u2015\u2212]+")
_CONTRACTED_NOT = re.compile(r"n['’]t\b")
_EMPHASIS = re.compile(r"(?<!\d)\*+|\*+(?!\d)|`+|\\(?=\W|_)")
_HEADING_OR_BLOCK_QUOTE = re.compile(r"(?<![^\s\"'“”„«‘’])(?:#{1,6}|>+(?! ?\d))(?=\s)|^[> ]*>(?=\s)", re.M)
_LINK_TARGET = re.compile(r"(?<=\])\((?:[^()\s]|\([^()\s]*\))*\)")
_FOOTNOTE_MARK = re.compile(r"\[\^?(?:\d{1,3}(?:[-–,] ?\d{1,3})*|[a-z]|citation needed|note \d+)\]")
_COMBINING = r"\u0300-\u036f\u064b-\u065f\u0670\u0900-\u0963\u0981-\u0dff"
_TOKEN = re.compile(
    rf"(?:(?<![^\W{UNSPACED}])-)?\d+(?:[.,٫٬]\d+)*"  # A number, with its sign.
    r"|[零〇一二三四五六七八九十百千万萬亿億两兩]+"
    rf"|(?:[^\W\d_{UNSPACED}]|[{_COMBINING}])+"
    r"""|[^\s\-_|\[\]•"'‘’‚‛“”„‟«»‹›「」『』´′]"""
)
# Capitals do not tell the two Turkish letters i apart.
_SAME_CHARACTERS = str.maketrans({"ı": "i", "\u0307": None, "。": "."})


class Quotation:
    """Words that somebody claims to have read."""

    def __init__(self, written: str) -> None:
        self._whole = _trim_punctuation(_tokens(written))
        between_omissions = " ".join(self._whole).split(_ELLIPSIS)
        self._pieces = [piece for each in between_omissions if (piece := _trim_punctuation(each.split()))]
        words = [token for token in self._whole if token[-1].isalnum()]
        self._says_something = not STOP_WORDS.issuperset(words)
        self._longest_word = max(words, key=len, default="")

    def is_in(self, text: str) -> bool:
        """Tell whether the text has the quotation. One that is only stop words is never found."""
        if not self._says_something or self._longest_word not in _normalised_source(text):
            return False
        return any(map(self._is_in_variant, _variants(text)))

    def _is_in_variant(self, variant: "_TokenisedText") -> bool:
        if variant.has_in_order([self._whole]):
            return True
        # Single words with omissions between them could be made to say anything.
        has_omissions = len(self._pieces) > 1 and all(len(piece) > 1 for piece in self._pieces)
        return has_omissions and variant.has_in_order(self._pieces)


class _TokenisedText:
    """A source as tokens, with the places where its paragraphs, items and rows begin."""

    def __init__(self, text: str) -> None:
        blocks = [_tokens(block) for block in _NEW_BLOCK.split(text)]
        self._tokens = [token for block in blocks for token in block]
        self._starts = set(accumulate(map(len, blocks)))

    def has_in_order(self, pieces: Sequence[list[str]]) -> bool:
        """Tell whether the pieces occur in order and close together, with no negation dropped beside them."""
        tokens, first = self._tokens, pieces[0]
        ends = [
            start + len(first)
            for start in self._find_starts(first, 0, len(tokens))
            if start in self._starts or not _ends_in_negation(tokens[max(start - _NEARBY_TOKENS, 0) : start])
        ]
        for piece in pieces[1:]:
            resumed = {
                start + len(piece)
                for end in ends[:_MAX_STARTS_TRIED]
                for start in self._find_starts(piece, end, end + _MAX_OMITTED_TOKENS)
                if not _hides_a_negation(tokens[end:start])
            }
            ends = sorted(resumed)
        return any(
            end in self._starts or not _begins_with_negation(tokens[end : end + _NEARBY_TOKENS])
            for end in ends
        )

    def _find_starts(self, piece: list[str], first: int, last: int) -> Iterator[int]:
        """Yield each position from `first` to `last` at which the piece starts."""
        tokens = self._tokens
        for start in range(first, min(last + 1, len(tokens))):
            if tokens[start] == piece[0] and tokens[start : start + len(piece)] == piece:
                yield start


def _normalised(text: str) -> str:
    text = _SUPERSCRIPTS_AND_FRACTIONS.sub(r" \g<0> ", _INVISIBLE.sub("", defuse(text)))
    text = unicodedata.normalize("NFKC", _OMISSION.sub(" ... ", text)).casefold()
    text = _DASHES.sub("-", text.translate(_SAME_CHARACTERS)).replace("...", _ELLIPSIS)
    text = _EMPHASIS.sub("", _HEADING_OR_BLOCK_QUOTE.sub("", text))
    return _CONTRACTED_NOT.sub(" nt", text)


_normalised_source = lru_cache(maxsize=256)(_normalised)


def _tokens(text: str) -> list[str]:
    return _TOKEN.findall(_normalised(text))


@lru_cache(maxsize=16)
def _variants(text: str) -> list[_TokenisedText]:
    """Return the text as it is, without its links' targets, and without its footnote marks.

    Only the source is stripped, so a quotation that keeps a target or a mark has to have it right.
    """
    unlinked = _LINK_TARGET.sub("", text)
    return [
        _TokenisedText(each) for each in dict.fromkeys((text, unlinked, _FOOTNOTE_MARK.sub("", unlinked)))
    ]


def _trim_punctuation(tokens: list[str]) -> list[str]:
    """Drop the punctuation at both ends, which people add and leave out as their own sentence needs."""
    inner = [index for index, token in enumerate(tokens) if token not in _CLAUSE_ENDS]
    return tokens[inner[0] : inner[-1] + 1] if inner else []


def _hides_a_negation(omitted: Sequence[str]) -> bool:
    """Tell whether an omission turns "was not yet approved" into "was … approved"."""
    is_one_word_earlier = bool(omitted) and len(omitted[-1]) > 1 and _ends_in_negation(omitted[:-1])
    return _begins_with_negation(omitted) or _ends_in_negation(omitted) or is_one_word_earlier


def _begins_with_negation(tokens: Sequence[str]) -> bool:
    return bool(tokens) and (tokens[0] in _NEGATIONS or "".join(tokens).startswith(_UNSPACED_NEGATIONS))


def _ends_in_negation(tokens: Sequence[str]) -> bool:
    return bool(tokens) and (tokens[-1] in _NEGATIONS or "".join(tokens).endswith(_UNSPACED_NEGATIONS))
