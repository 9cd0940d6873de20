"""Which of the runs' answers are eligible, and what is reported of the chosen one."""

from collections import Counter

from bats_clients.agents.actions import sources
from bats_clients.agents.answer import Answer, AnswerOutcome, Attempt
from bats_clients.agents.state import Candidate, Run, StopReason, Task
from bats_policies.selection import LETTERS, canonical, is_none, most_common
from bats_policies.verdict import UNVERIFIABLE, Decision


def answer_of(task: Task, failure: tuple[StopReason, str] | None, bill: dict[str, object]) -> Answer:
    """Build the result of a task, finished or not. `failure` is why it was cut short, and the message."""
    pool = finalists(task)
    chosen = task.chosen or named(pool, most_common([each.answer for each in pool]))
    reasons = Counter(run.stop_reason for run in task.runs)
    reason, error = failure or (reasons.most_common(1)[0][0], "")
    tried = [each for run in task.runs for each in run.candidates]
    # With no answer, the agent's last word says why there is none.
    explained = chosen or (tried[-1] if tried else Candidate(answer=""))
    return Answer(
        answer=chosen.answer if chosen else None,
        verified=chosen is not None and chosen.decision is Decision.SUCCESS,
        unsupported=chosen is not None and chosen.unsupported,
        outcome=_outcome(task, chosen, tried).value,
        explanation=_explanation(explained),
        citations=explained.citations,
        missing=_missing(explained),
        stop_reason=str(reason),
        session=task.session,
        sources=chosen.sources if chosen else [],
        attempts=list(map(_attempt, tried)),
        error=error,
        **bill,  # type: ignore[arg-type]
    )


def finalists(task: Task) -> list[Candidate]:
    """Return the verified answers, or if there are none, each independent run's last answer.

    A benchmark loses nothing by a guess. A person does, so for a person an answer that was refuted is left
    out, and so is one that the agent gave up on.
    """
    verified, last_words = [], []
    refuted = _refuted_answers(task) if task.is_for_a_person else set()
    for run in task.runs:
        given = [each for each in (*run.candidates, _unverified_guess(run)) if each.answer]
        real = [each for each in given if not is_none(each.answer) and canonical(each.answer) not in refuted]
        successes = [each for each in real if each.decision is Decision.SUCCESS]
        verified += successes[-1:] if task.strategy.after_answer == "insist" else successes
        if task.strategy.after_answer == "forget" and not task.strategy.verifies:
            last_words += real
        elif not (task.is_for_a_person and given and is_none(given[-1].answer)):
            last_words += real[-1:]
    return (verified or last_words)[-len(LETTERS) :]


def independent_answers(task: Task) -> list[str]:
    """Return each parallel run's own answer, or else the one that was chosen."""
    if task.strategy.after_answer == "forget":
        candidates = task.runs[0].candidates if task.runs else []
        return [each.answer for each in candidates if each.stands] or ["None"]
    if task.strategy.samples == 1:
        return [task.chosen.answer if task.chosen else "None"]
    alone = (finalists(task.model_copy(update={"runs": [run]})) for run in task.runs)
    return [most_common([each.answer for each in pool]) or "None" for pool in alone]


def named(pool: list[Candidate], answer: str | None) -> Candidate | None:
    """Return the candidate with this answer, with the sources and quotations of all that agree."""
    agreeing = [each for each in pool if answer and canonical(each.answer) == canonical(answer)]
    shared = {
        "sources": list(dict.fromkeys(url for each in agreeing for url in each.sources)),
        "citations": list({(c.quote, c.url): c for each in agreeing for c in each.citations}.values()),
        "unsupported": all(each.unsupported for each in agreeing),
    }
    return agreeing[0].model_copy(update=shared) if agreeing else None


def _unverified_guess(run: Run) -> Candidate:
    """Return a guess that was never verified. It does not outrank a finished run's own answers."""
    answer = run.pending_answer or ("" if run.finished and run.candidates else run.guess)
    return run.candidate(answer, sources(run, answer) if answer else [])


def _refuted_answers(task: Task) -> set[str]:
    """Return the canonical answers that were refuted, and that no run's last verdict on them confirms."""
    latest = [
        (answer, verdict)
        for run in task.runs
        for answer, verdict in {canonical(c.answer): c.verdict for c in run.candidates if c.verdict}.items()
    ]
    confirmed = {answer for answer, verdict in latest if verdict.decision is Decision.SUCCESS}
    return {answer for answer, verdict in latest if verdict.refutes} - confirmed


def _outcome(task: Task, chosen: Candidate | None, tried: list[Candidate]) -> AnswerOutcome:
    if not any(run.retrieved for run in task.runs):
        return AnswerOutcome.NOTHING_RETRIEVED
    if chosen:
        by_decision = {Decision.SUCCESS: AnswerOutcome.CONFIRMED, None: AnswerOutcome.UNCHECKED}
        return by_decision.get(chosen.decision, AnswerOutcome.UNCONFIRMED)
    if tried and is_none(tried[-1].answer):
        return AnswerOutcome.NOT_FOUND
    return AnswerOutcome.REFUTED if _refuted_answers(task) else AnswerOutcome.UNFINISHED


def _explanation(candidate: Candidate) -> str:
    """Return the agent's reasons, or the verifier's if it refuted the answer or the agent gave none."""
    verdict = candidate.verdict
    own = "" if is_none(candidate.explanation) else candidate.explanation  # Small models copy our "...".
    return verdict.reason if verdict and (verdict.refutes or not own) else own


def _missing(candidate: Candidate) -> list[str]:
    checks = candidate.verdict.verification if candidate.verdict else ()
    unconfirmed = (check.constraint for check in checks if check.status == UNVERIFIABLE)
    return [each for each in (candidate.missing, *unconfirmed) if not is_none(each)]


def _attempt(candidate: Candidate) -> Attempt:
    decision = candidate.decision.value if candidate.decision else None
    reason = candidate.verdict.reason if candidate.verdict else ""
    return Attempt(candidate.answer, decision, candidate.unsupported, reason)
