"""How `ask` ends, for a person: the answer, why, its quotations, what is missing, and the bill."""

from collections.abc import Iterator

from bats_clients.agents.answer import Answer, AnswerOutcome
from bats_clients.agents.state import StopReason
from bats_clients.reports.terminal import describe_dollars
from bats_policies.selection import canonical, is_none, is_short
from bats_policies.verdict import UNSUPPORTED, Decision
from bats_server.errors import clip

_MAX_LINE_CHARS = 1000
_IN_PLACE_OF_AN_ANSWER = {
    AnswerOutcome.NOT_FOUND: "The sources do not say.",
    AnswerOutcome.REFUTED: "No answer held up: what the research turned up was refuted.",
}
_LIMITS_REACHED = {
    StopReason.BUDGET_SPENT: "The budget ran out. A larger --budget may find more.",
    StopReason.STEP_CAP: "The run reached its limit of turns. A larger --max-steps may find more.",
    StopReason.STALLED: "The model stopped making usable calls. Another --model may do better.",
}


def describe_answer(answer: Answer) -> str:
    sections = (_answer_and_reason, _quotations, _what_is_missing, _status_and_bill)
    return "\n\n".join(filter(None, ("\n".join(section(answer)) for section in sections)))


def _answer_and_reason(answer: Answer) -> Iterator[str]:
    if answer.outcome == AnswerOutcome.NOTHING_RETRIEVED:
        rest = ", so this answer is from the model's memory" if answer.answer else ""
        yield f"Nothing was retrieved{rest}."
    if answer.answer:
        yield f"Answer: {answer.answer}" if is_short(answer.answer) else f"Answer:\n{answer.answer}"
    elif answer.outcome != AnswerOutcome.NOTHING_RETRIEVED:
        yield _IN_PLACE_OF_AN_ANSWER.get(AnswerOutcome(answer.outcome), "No answer was reached.")
    if (
        answer.explanation and answer.outcome != AnswerOutcome.REFUTED
    ):  # The reasons are listed with each answer.
        yield f"\nWhy: {clip(answer.explanation, 2 * _MAX_LINE_CHARS)}"


def _quotations(answer: Answer) -> Iterator[str]:
    """Yield the quotations, each on one line. One that was not found is never shown as a source's words."""
    shown = [each for each in answer.citations if each.found is not False]
    if shown:
        yield "Quotations:"
    for number, each in enumerate(shown, 1):
        yield f'  {number}. "{clip(each.quote, _MAX_LINE_CHARS)}"'
        yield f"     {clip(each.url, _MAX_LINE_CHARS)}{'' if each.found else ' (could not be checked)'}"
    if others := [url for url in answer.sources if url not in {each.url for each in shown}]:
        yield "Other sources:" if shown else "Sources:"
        yield from (f"  {url}" for url in others)


def _what_is_missing(answer: Answer) -> Iterator[str]:
    if answer.missing:
        yield "Not found:"
        yield from (f"  {clip(each, _MAX_LINE_CHARS)}" for each in answer.missing)
    latest = {canonical(each.answer): each for each in answer.attempts if not is_none(each.answer)}
    latest.pop(canonical(answer.answer or ""), None)
    if rejected := [each for each in latest.values() if each.decision in (Decision.PIVOT, Decision.CONTINUE)]:
        yield "Tried, and did not hold up:"
        yield from (f"  {clip(each.answer, 80)}: {clip(each.reason, 300)}".rstrip(": ") for each in rejected)


def _status_and_bill(answer: Answer) -> Iterator[str]:
    if answer.answer:
        yield f"Verified: {_how_verified(answer)}"
    if not answer.verified and (limit := _LIMITS_REACHED.get(StopReason(answer.stop_reason))):
        yield limit
    if answer.error:
        yield "The run was cut short."
    calls = ", ".join(f"{count} {tool}" for tool, count in answer.calls.items())
    tokens = ", ".join(f"{count:,} {kind}" for kind, count in answer.tokens.items())
    bill = f"{describe_dollars(answer.usd['total'], answer.unpriced)} ({calls}; tokens: {tokens})"
    yield f"Bill: {'unknown; see `bats-mcp costs`' if answer.usd['total'] is None else bill}"
    yield f"Session: {answer.session}"


def _how_verified(answer: Answer) -> str:
    if answer.unsupported:
        return f"by the verifier's word alone. The answer is {UNSUPPORTED}."
    if answer.verified and answer.citations and all(each.found for each in answer.citations):
        return "yes. Each quotation is in its source, which shows that it was said, not that it is true."
    if answer.verified:
        return "yes"
    verdicts = [each for each in answer.attempts if each.answer == answer.answer and each.decision]
    if verdicts:
        return f"no, it could not be confirmed. {clip(verdicts[-1].reason, 300)}".rstrip()
    return "no, it was not checked"
