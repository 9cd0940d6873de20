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
from bats_clients.agents.deps import AgentDeps, Event
from bats_clients.agents.loop import Agent
from bats_clients.agents.method import MethodTools
from bats_clients.agents.remote import PausedError, RemoteSession
from bats_clients.agents.state import Candidate, Run, StopReason, Task
from bats_clients.agents.steps import AgentSteps
from bats_policies.limits import TIME, TOKENS, USD, format_limits, parse_limits
from bats_policies.selection import canonical, most_common
from bats_server.errors import BatsError, ConfigError
from bats_server.metering.caller import TASK_KEY
from bats_server.models.asking import UnusableReplyError
from bats_server.net.retries import ServiceError


async def solve(deps: AgentDeps, task: Task, path: Path, scope: anyio.CancelScope | None = None) -> Answer:
    """Carry a task on from its saved state, and return its result.

    Cancelling `scope` gives the best answer so far.
    """
    failure: tuple[StopReason, str] | None = (StopReason.INTERRUPTED, "interrupted")
    try:
        with scope or anyio.CancelScope():
            if not task.finished:
                await _run_and_judge(deps, task, path)
            failure = None
    except (ServiceError, ServerError, PausedError, UnusableReplyError) as error:
        failure = _stop_reason_for(error), str(error)
    bill = unknown_bill()
    with suppress(ServerError):
        sessions = {task.session: task.limits} | {run.session: run.limits for run in task.runs}
        bill = add_up([await deps.session(*each).bill() for each in sessions.items()])
    return answer_of(task, failure, bill)


def _stop_reason_for(error: BatsError) -> StopReason:
    match error:
        case UnusableReplyError(fault=fault):
            return StopReason(fault.value)
        case ServerError():
            return StopReason.SERVER_ERROR
        case PausedError():
            return StopReason.PAUSED
    return StopReason.PROVIDER_DOWN


async def _run_and_judge(deps: AgentDeps, task: Task, path: Path) -> None:
    save, session = partial(task.save, path), deps.session(task.session, task.limits)
    for model in dict.fromkeys(deps.models.values()):
        deps.notify(Event(task.session, "waiting", f"the library for {model.name} to load"))
        await model.load()  # Before the session's clock starts.
    await session.call("budget", {}, {TASK_KEY: task.question})
    task.runs = task.runs or _new_runs(task, session)
    save()
    await _run_concurrently(deps, task, save)
    task.chosen = await _judge(deps, task, session)
    task.finished = True
    save()


async def _run_concurrently(deps: AgentDeps, task: Task, save: Callable[[], None]) -> None:
    failures: list[BatsError] = []

    async def work_on(run: Run) -> None:
        try:
            await Agent(AgentSteps(deps, task, run, save)).solve()
        except BatsError as error:  # The other runs' requests are paid for, so they go on.
            failures.append(error)

    async with anyio.create_task_group() as group:
        for run in task.runs:
            group.start_soon(work_on, run)
    if failures:
        raise failures[0]


async def _judge(deps: AgentDeps, task: Task, session: RemoteSession) -> Candidate | None:
    """Choose among the finalists.

    If the judge gives no choice, a plain vote decides, since they are paid for.
    """
    pool = finalists(task)
    answers = [each.answer for each in pool]
    choice = None
    if len(set(map(canonical, answers))) > 1:
        session.holdback = _allotted_to_samples(task)
        choice = await MethodTools(deps, session, task.question).judge(answers, task.strategy.select)
    return named(pool, choice or most_common(answers))


def _new_runs(task: Task, session: RemoteSession) -> list[Run]:
    """Create the task's runs.

    Each sample gets every unit limit in full, while dollars, tokens and time bound the question as a whole.
    """
    if (samples := task.strategy.samples) == 1:
        return [Run(session=task.session, limits=task.limits)]
    if session.name != task.session:
        raise ConfigError(
            f"the server pins the session {session.name!r}, and --samples needs one for each run"
        )
    limits = {gauge.key: gauge.remaining for gauge in session.budget.gauges if not gauge.period}
    limits |= {key: limits[key] // (samples + 1) for key in (USD, TOKENS) if key in limits}
    limits |= {TIME: limits[TIME] * 4 // 5} if TIME in limits else {}
    return [Run(session=f"{task.session}.{n + 1}", limits=format_limits(limits)) for n in range(samples)]


def _allotted_to_samples(task: Task) -> Counter[str]:
    """Return the dollars and tokens that were handed to the samples, which the judge may not spend."""
    handed = (parse_limits(run.limits) for run in task.runs if run.session != task.session)
    return sum((Counter({key: each.get(key, 0) for key in (USD, TOKENS)}) for each in handed), Counter())
