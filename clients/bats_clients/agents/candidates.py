"""Which of the runs' answers are in the running, and what is reported of the chosen one."""

from collections import Counter

from bats_clients.agents.actions import sources
from bats_clients.agents.answer import Answer, Attempt
from bats_clients.agents.state import Candidate, Inquiry, Run, Stop
from bats_policies.selection import LETTERS, canonical, is_none, most_common
from bats_policies.verdict import Decision


def answer_of(inquiry: Inquiry, failure: tuple[Stop, str] | None, bill: dict[str, object]) -> Answer:
    pool = finalists(inquiry)
    chosen = inquiry.chosen or named(pool, most_common([each.answer for each in pool]))
    reasons = Counter(run.stop_reason for run in inquiry.runs)
    reason, error = failure or (reasons.most_common(1)[0][0], "")
    return Answer(
        answer=chosen.answer if chosen else None,
        verified=chosen is not None and chosen.decision is Decision.SUCCESS,
        unsupported=chosen is not None and chosen.unsupported,
        stop_reason=str(reason),
        session=inquiry.session,
        sources=chosen.sources if chosen else [],
        attempts=[
            Attempt(each.answer, each.decision and each.decision.value, each.unsupported)
            for run in inquiry.runs
            for each in run.candidates
        ],
        error=error,
        **bill,  # type: ignore[arg-type]
    )


def finalists(inquiry: Inquiry) -> list[Candidate]:
    """The verified answers. With none, each independent run's last word."""
    verified, last_words = [], []
    for run in inquiry.runs:
        real = [each for each in (*run.candidates, _unweighed(run)) if not is_none(each.answer)]
        successes = [each for each in real if each.decision is Decision.SUCCESS]
        verified += successes[-1:] if inquiry.strategy.after_answer == "insist" else successes
        independent = inquiry.strategy.after_answer == "forget" and not inquiry.strategy.verifies
        last_words += real if independent else real[-1:]
    return (verified or last_words)[-len(LETTERS) :]


def _unweighed(run: Run) -> Candidate:
    """A guess that was never verified does not outrank a finished run's own answers."""
    answer = run.pending_answer or ("" if run.finished and run.candidates else run.guess)
    return Candidate(answer=answer, sources=sources(run, answer) if answer else [])


def independent_answers(inquiry: Inquiry) -> list[str]:
    """Of parallel runs, each one's own. Otherwise the one that was chosen."""
    if inquiry.strategy.after_answer == "forget":
        candidates = inquiry.runs[0].candidates if inquiry.runs else []
        return [each.answer for each in candidates if each.stands] or ["None"]
    if inquiry.strategy.samples == 1:
        return [inquiry.chosen.answer if inquiry.chosen else "None"]
    alone = (finalists(inquiry.model_copy(update={"runs": [run]})) for run in inquiry.runs)
    return [most_common([each.answer for each in pool]) or "None" for pool in alone]


def named(pool: list[Candidate], answer: str | None) -> Candidate | None:
    """With the sources of every candidate that agrees."""
    agreeing = [each for each in pool if answer and canonical(each.answer) == canonical(answer)]
    urls = list(dict.fromkeys(url for each in agreeing for url in each.sources))
    shared = {"sources": urls, "unsupported": all(each.unsupported for each in agreeing)}
    return agreeing[0].model_copy(update=shared) if agreeing else None
