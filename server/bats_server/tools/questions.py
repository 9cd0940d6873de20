"""Which of a session's questions a call is about. A model leaves the question out, or rewords it."""

import re
from typing import Annotated, NamedTuple

from pydantic import Field, StringConstraints

from bats_policies.selection import canonical
from bats_server.errors import CallError
from bats_server.ledger.records import Kind
from bats_server.metering.ledger_session import LedgerSession
from bats_server.ranking.terms import query_terms, terms

LONGEST_QUESTION = 8_000
_LIKENESS_OF_A_REWORDING = 0.6
_REMEMBERED = 50
_WORD_AFTER_THE_FIRST = re.compile(r"(?<=\W)\w+")
_ASKS_FOR = re.compile(r"\W*(when|where|who|why|how)\b", re.I)

Written = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=LONGEST_QUESTION),
    Field(description="By default, this session's latest."),
]


class Question(NamedTuple):
    text: str
    key: str
    """The wording under which its plan and its verdicts are stored."""


async def question_of(session: LedgerSession, written: str) -> Question:
    """It becomes the session's latest."""
    known = [record.body["question"] for record in await session.recall(Kind.QUESTION, newest=_REMEMBERED)]
    if not (written or known):
        raise CallError("Give the `question` (not charged). This session has none stored.")
    key = known[-1] if not written else (closest(written, known, _LIKENESS_OF_A_REWORDING) or written)
    if known[-1:] != [key]:
        await session.record(Kind.QUESTION, key, {})
    return Question(written or key, key)


def closest(written: str, known: list[str], least: float) -> str | None:
    """Of equals, the latest."""
    likeness = {each: _likeness(written, each) for each in reversed(known)}
    return max((each for each in likeness if likeness[each] >= least), key=likeness.__getitem__, default=None)


def _likeness(first: str, second: str) -> float:
    """The share of the shorter one's words that the other has. Above 1 for the same wording."""
    if canonical(first) == canonical(second):
        return 2
    if _asks_for_another_kind(first, second) or (_names_more(first, second) and _names_more(second, first)):
        return 0
    words, others = set(query_terms(first)), set(query_terms(second))
    return len(words & others) / max(min(len(words), len(others)), 1)


def _asks_for_another_kind(first: str, second: str) -> bool:
    kinds = {found[1].lower() for text in (first, second) if (found := _ASKS_FOR.match(text))}
    return len(kinds) > 1


def _names_more(text: str, other: str) -> bool:
    """Whether it has a name or a number that the other lacks. Without capitals, any word may be a name."""
    words = _WORD_AFTER_THE_FIRST.findall(text) if text.lower() != text.upper() else [text]
    names = (word for word in words if not word.islower())
    return bool(set(terms(" ".join(names))) - set(terms(other)))
