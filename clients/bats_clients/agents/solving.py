"""From a question to its answer: one run or several side by side, then the choice among their candidates."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio

from bats_clients.agents.answer import Answer, add_up, unknown_bill
from bats_clients.agents.candidates import answer_of, finalists, named
from bats_clients.agents.connection import ServerError
from bats_clients.agents.loop import Agent
from bats_clients.agents.method import MethodTools
from bats_clients.agents.moves import Moves
from bats_clients.agents.remote import PausedError, RemoteSession
from bats_clients.agents.state import Candidate, Inquiry, Run, Stop
from bats_clients.agents.workshop import Event, Workshop
from bats_policies.limits import TIME, TOKENS, USD, format_limits, parse_limits
from bats_policies.selection import canonical, most_common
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


async def _work(shop: Workshop, inquiry: Inquiry, path: Path) -> None:
    save, session = partial(inquiry.save, path), shop.session(inquiry.session, inquiry.limits)
    for model in dict.fromkeys(shop.models.values()):
        shop.notify(Event(inquiry.session, "waiting", f"the library for {model.name} to load"))
        await model.load()  # Before the session's clock starts.
    await session.call("budget", {}, {TASK_KEY: inquiry.question})
    inquiry.runs = inquiry.runs or _new_runs(inquiry, session)
    save()
    await _run_side_by_side(shop, inquiry, save)
    inquiry.chosen = await _judge(shop, inquiry, session)
    inquiry.finished = True
    save()


async def _run_side_by_side(shop: Workshop, inquiry: Inquiry, save: Callable[[], None]) -> None:
    failures: list[BatsError] = []

    async def work_on(run: Run) -> None:
        try:
            await Agent(Moves(shop, inquiry, run, save)).solve()
        except BatsError as error:  # The other runs' requests are paid for, so they go on.
            failures.append(error)

    async with anyio.create_task_group() as group:
        for run in inquiry.runs:
            group.start_soon(work_on, run)
    if failures:
        raise failures[0]


async def _judge(shop: Workshop, inquiry: Inquiry, session: RemoteSession) -> Candidate | None:
    """The answers are paid for, so with no judge a plain vote decides."""
    pool = finalists(inquiry)
    answers = [each.answer for each in pool]
    choice = None
    if len(set(map(canonical, answers))) > 1:
        session.holdback = _shares(inquiry)
        choice = await MethodTools(shop, session, inquiry.question).judge(answers, inquiry.strategy.select)
    return named(pool, choice or most_common(answers))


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
