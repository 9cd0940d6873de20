"""From a question to its answer: one run or several side by side, then the choice among their candidates."""

from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio

from bats_clients.agents.actions import sources
from bats_clients.agents.answer import Answer, Attempt, add_up, unknown_bill
from bats_clients.agents.connection import ServerError
from bats_clients.agents.loop import Agent
from bats_clients.agents.method import MethodTools
from bats_clients.agents.remote import PausedError, RemoteSession
from bats_clients.agents.state import Candidate, Inquiry, Run, Stop
from bats_clients.agents.workshop import Event, Workshop
from bats_policies.limits import TIME, TOKENS, USD, format_limits, parse_limits
from bats_policies.selection import LETTERS, canonical, is_none, most_common
from bats_policies.verdict import Decision
from bats_server.face.errors import BatsError, ConfigError
from bats_server.face.models import ServiceError, UnusableReplyError
from bats_server.face.protocol import TASK_KEY


async def solve(
    shop: Workshop, inquiry: Inquiry, path: Path, scope: anyio.CancelScope | None = None
) -> Answer:
    """Carries on from wherever `inquiry` stands. Cancelling `scope` gives the best answer so far."""
    failure: tuple[Stop, str] | None = (Stop.INTERRUPTED, "interrupted")
    try:
        with scope or anyio.CancelScope():
            if not inquiry.finished:
                await _work(shop, inquiry, path)
            failure = None
    except (ServiceError, ServerError, PausedError, UnusableReplyError) as error:
        failure = _reason_for(error), str(error)
    bill = unknown_bill()
    with suppress(ServerError):
        sessions = {inquiry.session: inquiry.limits} | {run.session: run.limits for run in inquiry.runs}
        bill = add_up([await shop.session(*each).bill() for each in sessions.items()])
    return answer_of(inquiry, failure, bill)


def _reason_for(error: BatsError) -> Stop:
    match error:
        case UnusableReplyError(fault=fault):
            return Stop(fault.value)
        case ServerError():
            return Stop.SERVER_ERROR
        case PausedError():
            return Stop.PAUSED
    return Stop.PROVIDER_DOWN


def answer_of(inquiry: Inquiry, failure: tuple[Stop, str] | None, bill: dict[str, object]) -> Answer:
    pool = finalists(inquiry)
    chosen = inquiry.chosen or _named(pool, most_common([each.answer for each in pool]))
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
        standing = (
            (c.answer for c in inquiry.runs[0].candidates if c.decision in (None, Decision.SUCCESS))
            if inquiry.runs
            else ()
        )
        return list(standing) or ["None"]
    if inquiry.strategy.samples == 1:
        return [inquiry.chosen.answer if inquiry.chosen else "None"]
    alone = (finalists(inquiry.model_copy(update={"runs": [run]})) for run in inquiry.runs)
    return [most_common([each.answer for each in pool]) or "None" for pool in alone]


async def _work(shop: Workshop, inquiry: Inquiry, path: Path) -> None:
    save, session = partial(inquiry.save, path), shop.session(inquiry.session, inquiry.limits)
    for model in dict.fromkeys(shop.models.values()):
        shop.notify(Event(inquiry.session, "waiting", f"the library for {model.name} to load"))
        await model.load()  # Before the session's clock starts.
    await session.call("budget", {}, {TASK_KEY: inquiry.question})
    inquiry.runs = inquiry.runs or _new_runs(inquiry, session)
    save()
    failures: list[BatsError] = []

    async def work_on(run: Run) -> None:
        try:
            await Agent(shop, inquiry, run, save).solve()
        except BatsError as error:  # The other runs' requests are paid for, so they go on.
            failures.append(error)

    async with anyio.create_task_group() as group:
        for run in inquiry.runs:
            group.start_soon(work_on, run)
    if failures:
        raise failures[0]
    pool = finalists(inquiry)
    answers = [each.answer for each in pool]
    choice = most_common(answers)
    if len(set(map(canonical, answers))) > 1:
        session.kept = _shares(inquiry)
        # The answers are paid for, so with no judge a plain vote decides.
        choice = (
            await MethodTools(shop, session, inquiry.question).judge(answers, inquiry.strategy.select)
            or choice
        )
    inquiry.chosen, inquiry.finished = _named(pool, choice), True
    save()


def _new_runs(inquiry: Inquiry, session: RemoteSession) -> list[Run]:
    """Each sample gets every unit limit in full. Dollars, tokens and time bound the question as a whole."""
    if (samples := inquiry.strategy.samples) == 1:
        return [Run(session=inquiry.session, limits=inquiry.limits)]
    if session.name != inquiry.session:
        raise ConfigError(
            f"the server pins the session {session.name!r}, and --samples needs one for each run"
        )
    limits = {gauge.key: gauge.remaining for gauge in session.budget.gauges if not gauge.period}
    limits |= {key: limits[key] // (samples + 1) for key in (USD, TOKENS) if key in limits}
    limits |= {TIME: limits[TIME] * 4 // 5} if TIME in limits else {}
    return [Run(session=f"{inquiry.session}.{n + 1}", limits=format_limits(limits)) for n in range(samples)]


def _shares(inquiry: Inquiry) -> Counter[str]:
    """What was handed to the samples, which the judge therefore may not spend."""
    handed = (parse_limits(run.limits) for run in inquiry.runs if run.session != inquiry.session)
    return sum((Counter({key: each.get(key, 0) for key in (USD, TOKENS)}) for each in handed), Counter())


def _named(pool: list[Candidate], answer: str | None) -> Candidate | None:
    """With the sources of every candidate that agrees."""
    agreeing = [each for each in pool if answer and canonical(each.answer) == canonical(answer)]
    urls = list(dict.fromkeys(url for each in agreeing for url in each.sources))
    shared = {"sources": urls, "unsupported": all(each.unsupported for each in agreeing)}
    return agreeing[0].model_copy(update=shared) if agreeing else None
