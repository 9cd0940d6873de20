"""Which of a session's questions a call is about. A model leaves the question out, or rewords it."""

import re
from typing import Annotated, NamedTuple

from pydantic import Field, StringConstraints

from bats_policies.selection import canonical
from bats_server.errors import CallError
from bats_server.ledger.records import RecordKind
from bats_server.metering.ledger_session import LedgerSession
from bats_server.ranking.terms import query_terms

MAX_QUESTION_CHARS = 8_000
_MAX_RECORDS_READ = 50
_MIN_SHORTENED_TERMS = 7
_NAME_OR_NUMBER = re.compile(r"\b[A-Z\d]\w*")
_ASKS_FOR = re.compile(r"\W*(when|where|who|why|how)\b", re.I)

QuestionText = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=MAX_QUESTION_CHARS),
    Field(description="By default, the latest."),
]


class Question(NamedTuple):
    """A question as this call words it, with the key under which the session knows it."""

    text: str
    key: str
    """The wording under which its plan and its verdicts are stored."""


async def question_of(session: LedgerSession, written: str, *, fallback: str = "") -> Question:
    """Return the question that a call is about, and make it the session's latest.

    `fallback` stands for it when the call names none and the session has none.
    """
    known = await known_questions(session)
    if not (written or known or fallback):
        raise CallError("Give the `question` (not charged). This session has none stored.")
    if written:
        key = next((each for each in reversed(known) if _is_rewording(written, each)), written)
    else:
        key = known[-1] if known else fallback
    if known[-1:] != [key]:
        await session.record(RecordKind.QUESTION, key, {})
    return Question(written or key, key)


async def known_questions(session: LedgerSession) -> list[str]:
    return [
        record.body["question"]
        for record in await session.recall(RecordKind.QUESTION, newest=_MAX_RECORDS_READ)
    ]


async def question_times(session: LedgerSession, question: Question) -> tuple[int, int]:
    """Return when another question was last worked on, and when this one was last taken up."""
    others, own = [0], [0]
    for kind in (RecordKind.QUESTION, RecordKind.PLAN, RecordKind.PROPOSAL, RecordKind.VERDICT):
        for record in await session.recall(kind, newest=_MAX_RECORDS_READ):
            if record.body.get("question") != question.key:
                others.append(record.at)
            elif kind is RecordKind.QUESTION:
                own.append(record.at)
    return max(others), max(own)


def _is_rewording(first: str, second: str) -> bool:
    """Tell whether one rewords the other. To replace a content word makes a new question.

    To add one does too ("her husband"), unless the question is so long that it was merely shortened.
    """
    if canonical(first) == canonical(second):
        return True
    kinds = {found[1].lower() for text in (first, second) if (found := _ASKS_FOR.match(text))}
    fewer, more = sorted((set(query_terms(first)), set(query_terms(second))), key=len)
    is_shortened = fewer < more and len(fewer) >= _MIN_SHORTENED_TERMS and " " in first
    return len(kinds) < 2 and (fewer == more or is_shortened) and not _swaps_names(first, second)


def _swaps_names(first: str, second: str) -> bool:
    """Tell whether their names and numbers come in another order, as in "from Rome to Paris"."""
    ours, theirs = (list(dict.fromkeys(_NAME_OR_NUMBER.findall(text))) for text in (first, second))
    return [each for each in ours if each in theirs] != [each for each in theirs if each in ours]
