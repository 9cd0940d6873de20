"""`judge`: picks one answer among candidates."""

from functools import partial
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from bats_policies.block import quote
from bats_policies.selection import LETTERS, Method, ballot, canonical, most_common, parse_choice
from bats_policies.verdict import UNSUPPORTED, Decision, verdict_from_json
from bats_server.errors import CallError, clip
from bats_server.ledger.records import Record, RecordKind
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import Reply
from bats_server.models.asking import UnusableReplyError
from bats_server.tools.questions import Question, QuestionText, question_of
from bats_server.tools.reasoning import Reasoner, Text
from bats_server.tools.tool import Arguments, Strings, Tool

CHARS_PER_CANDIDATE = 1_200
_MAX_PROMPT_CHARS, _FRAMING_CHARS = 16_000, 100


class Choice(NamedTuple):
    """The letter of the chosen candidate, and why it was chosen."""

    letter: str
    reason: str


class JudgeArguments(Arguments):
    question: QuestionText = ""
    candidates: Strings = Field([], max_length=len(LETTERS), description="By default, the verified answers.")
    method: Annotated[Method, BeforeValidator(lambda value: str(value).strip().lower())] = Field(
        "best", description="best (the default) or majority."
    )
    choice: Text = Field("", description="A letter, when this tool asked for one.")


def judge_tool(reasoner: Reasoner) -> Tool[JudgeArguments]:
    description = "Choose among candidates. Worth it only when verified answers differ. Uses no units."
    return Tool("judge", description, JudgeArguments, partial(_run, reasoner), is_slow=True)


async def _run(reasoner: Reasoner, arguments: JudgeArguments, session: LedgerSession) -> Reply:
    question = await question_of(session, arguments.question)
    verdicts = await session.recall(RecordKind.VERDICT, question.key)
    candidates = await _candidates(arguments, session, question, verdicts)
    if not (lettered := ballot(candidates)):
        raise await _nothing_to_judge(session)
    latest = {canonical(each.body["answer"]): each.body for each in verdicts}
    prompt = reasoner.prompts.render(
        "judge",
        rule=reasoner.prompts.render(f"judge_{arguments.method}"),
        question=quote(question.text),
        candidates=_render_candidates(lettered, latest, _MAX_PROMPT_CHARS - len(question.text)),
    )
    settled = _choose_without_model(reasoner, arguments.choice, lettered)

    async def choose() -> Reply:
        letter, reason = settled or await _choose_with_model(reasoner, session, prompt, lettered)
        answer, reason = lettered[letter], clip(reason, 1000)
        unsupported = latest.get(canonical(answer), {}).get("unsupported", False)
        choice = {"letter": letter, "answer": answer, "reason": reason, "unsupported": unsupported}
        await session.record(RecordKind.CHOICE, question.key, {"choice": choice, "candidates": candidates})
        lines = (
            f"Chosen: {answer}",
            unsupported and f"It is {UNSUPPORTED}.",
            reason,
            _rewording_notice(question),
        )
        return Reply("\n".join(filter(None, lines)), {"choice": choice})

    if settled or reasoner.model:
        return await reasoner.charged(session, question.text, choose)
    await session.record(RecordKind.BALLOT, question.key, {"candidates": candidates})
    return await reasoner.hand_over(session, question.text, prompt)


async def _nothing_to_judge(session: LedgerSession) -> CallError:
    """Return the error for a call with no candidates.

    It names the questions that have verified answers, since a freer rewording counts as a new question.
    """
    answered = [
        each.body["question"] for each in await session.recall(RecordKind.VERDICT) if _is_a_success(each)
    ]
    named = ", ".join(repr(clip(question, 200)) for question in list(dict.fromkeys(answered))[-3:])
    hint = f" Answers have been verified only for: {named}." if named else ""
    return CallError(
        f"There is nothing to judge: give `candidates` other than None, or verify an answer first.{hint}"
    )


async def _candidates(
    arguments: JudgeArguments, session: LedgerSession, question: Question, verdicts: list[Record]
) -> list[str]:
    """Return the candidates that were given, else those of the ballot being answered, else the verified."""
    if arguments.candidates:
        return arguments.candidates
    if arguments.choice and (asked := await session.recall(RecordKind.BALLOT, question.key, newest=1)):
        return list(asked[0].body["candidates"])  # A letter means what it meant when it was handed out.
    return [each.body["answer"] for each in verdicts if _is_a_success(each)][-len(LETTERS) :]


def _is_a_success(verdict: Record) -> bool:
    return bool(verdict.body["verdict"]["decision"] == Decision.SUCCESS)


def _choose_without_model(reasoner: Reasoner, choice: str, lettered: dict[str, str]) -> Choice | None:
    """Return the choice if the candidates all agree or the caller has made it, or else None."""
    if len(set(map(canonical, lettered.values()))) == 1:
        return Choice(next(iter(lettered)), "Every candidate agrees.")
    if choice.strip():
        return Choice(reasoner.read(choice, partial(parse_choice, lettered=lettered)), "")
    return None


async def _choose_with_model(
    reasoner: Reasoner, session: LedgerSession, prompt: str, lettered: dict[str, str]
) -> Choice:
    """Ask the server's model to choose. If its reply is unusable, take the most common answer."""
    try:
        return await reasoner.think(
            session, prompt, lambda reply: Choice(parse_choice(reply, lettered), reply)
        )
    except UnusableReplyError as error:
        winner = most_common(list(lettered.values()))
        letter = next(each for each, answer in lettered.items() if answer == winner)
        return Choice(letter, f"This is the most common answer, since {error}.")


def _rewording_notice(question: Question) -> str:
    is_reworded = canonical(question.key) != canonical(question.text)
    return f"The question was taken to be this earlier one: {clip(question.key, 200)}" if is_reworded else ""


def _render_candidates(lettered: dict[str, str], verdicts: dict[str, dict[str, Any]], max_chars: int) -> str:
    """Write the candidates for the prompt, each with its verdict if that fits.

    `verdicts` holds the stored records' bodies, by canonical answer.
    """
    each = min(max_chars // len(lettered) - _FRAMING_CHARS, CHARS_PER_CANDIDATE - _FRAMING_CHARS)
    sections = []
    for letter, answer in lettered.items():
        lines, stored = [f"Candidate {letter}:", quote(answer, each)], verdicts.get(canonical(answer), {})
        if stored and (left := each - len(lines[1])) > 50:
            lines += ["Its verification:", quote(verdict_from_json(stored["verdict"]).render(), left)]
        if stored.get("unsupported"):
            lines.append(f"It is {UNSUPPORTED}.")
        sections.append("\n".join(lines))
    return "\n\n".join(sections)
