"""Choosing one answer among candidates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Literal

Method = Literal["best", "majority"]

LETTERS = (*ascii_uppercase, *(first + second for first in "ABC" for second in ascii_uppercase))
_BOXED = re.compile(r"boxed\s*\{\s*(?:\\text\w*\s*\{)?\s*\(?([a-z]{1,2})\)?\s*\}", re.I)
_NOT_FOUND = re.compile(
    r"unknown|not (found|stated|specified|mentioned)|no (answer|information)( (was )?(found|available))?"
    r"|(the )?(available |retrieved )?(sources?|documents?) (do not|don't|does not|doesn't) "
    r"(say|state|specify|mention)[^.,;]*"
)
_MAX_SHORT_ANSWER_WORDS, _MAX_SHORT_ANSWER_CHARS = 12, 100


def canonical(answer: str) -> str:
    """Normalise an answer for comparison, by dropping case, width and the punctuation around it.

    Signs inside it count: C is not C++, and 1.5 is not 15.
    """
    words = " ".join(unicodedata.normalize("NFKC", answer).casefold().split())
    return words.lstrip("\"'“‘*` ").rstrip("\"'”’*` .。!")


def is_none(answer: str) -> bool:
    """Tell whether an answer is empty or the word None, which is how a model says that it has no answer."""
    return canonical(answer) in ("", "none")


def says_not_found(answer: str) -> bool:
    """Tell whether it is None, or one of the phrases that models write in its place."""
    return is_none(answer) or bool(_NOT_FOUND.fullmatch(canonical(answer)))


def is_short(answer: str) -> bool:
    """Tell whether it is a name, a date or the like, and not an explanation."""
    return len(answer) <= _MAX_SHORT_ANSWER_CHARS and len(answer.split()) <= _MAX_SHORT_ANSWER_WORDS


def most_common(answers: Sequence[str]) -> str | None:
    """Return the winner of a plain vote, or None if there is no real answer.

    A tie goes to the earliest, and the answer "None" never wins.
    """
    real = [answer for answer in answers if not is_none(answer)]
    votes = Counter(map(canonical, real))
    return max(real, key=lambda answer: votes[canonical(answer)], default=None)


def ballot(candidates: Sequence[str]) -> dict[str, str]:
    """Return the candidates by letter.

    A "None" is left out but uses up its letter, so that each letter still matches its candidate's position.
    """
    return {letter: each for letter, each in zip(LETTERS, candidates, strict=False) if not is_none(each)}


def parse_choice(reply: str, lettered: dict[str, str]) -> str:
    """Return the letter that a reply chose: boxed, by itself, or as the candidate's own words.

    Raises `ValueError` if it chose none.
    """
    boxed = _BOXED.findall(reply)
    letter: str = (boxed[-1] if boxed else reply.strip().strip("()[].*")).upper()
    if letter in lettered:
        return letter
    for letter, answer in lettered.items():
        if canonical(answer) == canonical(reply):
            return letter
    raise ValueError(f"it names none of the letters {', '.join(lettered)}; end with \\boxed{{LETTER}}")
