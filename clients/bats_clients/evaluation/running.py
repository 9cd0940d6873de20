"""Works through an eval's runs, several at a time. Whatever is finished is never paid for again."""

import itertools
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import anyio

from bats_clients.agents.candidates import independent_answers
from bats_clients.agents.connection import ServerError
from bats_clients.agents.deps import AgentDeps
from bats_clients.agents.remote import PausedError
from bats_clients.agents.solving import solve
from bats_clients.agents.state import StopReason, Task
from bats_clients.evaluation.dataset import Question
from bats_clients.evaluation.grading import Grader
from bats_clients.evaluation.notional import NotionalPrices
from bats_clients.evaluation.results import Overhead, Results, Trial
from bats_clients.evaluation.sweep import Configuration
from bats_server.errors import BatsError
from bats_server.models.metered import MeteredModel

_MAX_FAILURES_IN_A_ROW = 5


class Job(NamedTuple):
    """A run that is to be made: one configuration on one question, for one repeat."""

    question: Question
    repeat: int
    configuration: Configuration

    @property
    def name(self) -> str:
        return f"{self.configuration.id}-{self.question.id}-{self.repeat + 1}"


def jobs_of(results: Results, configurations: list[Configuration]) -> list[Job]:
    """List an eval's jobs question by question, so that a paused eval has compared like with like."""
    manifest = results.manifest
    return list(
        itertools.starmap(Job, itertools.product(manifest.questions, range(manifest.repeats), configurations))
    )


class Runner:
    """Solves and grades an eval's jobs with a pool of workers."""

    def __init__(
        self,
        deps: AgentDeps,
        results: Results,
        grader_model: MeteredModel | None,
        prices: NotionalPrices,
        on_done: Callable[[Job, Trial], None],
    ) -> None:
        self.pause = ""
        """Why it stopped before the end."""
        self._deps = deps
        self._results = results
        self._overhead = deps.session(f"{results.manifest.id}/grading", "")
        self._grader = Grader(deps, self._overhead, grader_model, results)
        self._prices = prices
        self._on_done = on_done
        self._queue: deque[Job] = deque()
        self._scopes: set[anyio.CancelScope] = set()
        self._failures = 0
        self._halted = False
        self._fault: BatsError | None = None

    async def run(self, jobs: list[Job], concurrency: int, interruption: anyio.CancelScope) -> None:
        """Work until the jobs are done or the eval is paused, and record what grading has cost."""
        self._queue.extend(jobs)
        async with anyio.create_task_group() as watcher:
            watcher.start_soon(self._watch_for_interruption, interruption)
            async with anyio.create_task_group() as workers:
                for _ in range(concurrency):
                    workers.start_soon(self._worker)
            watcher.cancel_scope.cancel()
        with suppress(ServerError):
            self._results.add(Overhead(bill=await self._overhead.bill()))
        if self._fault:
            raise self._fault
        if not (self._queue or self._halted):
            self.pause = ""

    async def _watch_for_interruption(self, interruption: anyio.CancelScope) -> None:
        with interruption:
            await anyio.sleep_forever()
        self.pause, self._halted = StopReason.INTERRUPTED, True
        for scope in self._scopes:
            scope.cancel()

    async def _worker(self) -> None:
        while self._queue and not self._halted:
            job = self._queue.popleft()
            try:
                await self._run_job(job)
            except PausedError as error:
                # The other workers' reservations may be all that is in the way, so only this one retires.
                self._queue.appendleft(job)
                self.pause = self.pause if self._halted else str(error)
                return
            except ServerError as error:
                self.pause, self._halted = str(error), True
            except BatsError as error:
                self._fault, self._halted = error, True

    async def _run_job(self, job: Job) -> None:
        """Solve a job unless it has a finished trial already, and grade it."""
        earlier = self._results.trials(job.configuration, job.question)
        trial = next((each for each in earlier if each.repeat == job.repeat and not each.result.error), None)
        trial = trial or await self._solve(job)
        if trial.result.stop_reason == StopReason.PAUSED:
            raise PausedError(trial.result.error)
        if trial.result.stop_reason == StopReason.SERVER_ERROR:
            raise ServerError(trial.result.error)
        if self._halted and trial.result.error:
            return
        self._failures = self._failures + 1 if trial.result.error else 0
        if self._failures == _MAX_FAILURES_IN_A_ROW:
            self.pause, self._halted = f"{self._failures} runs in a row failed: {trial.result.error}", True
        if not trial.result.error:
            answers = [trial.result.answer or "None", *trial.independent_answers]
            with self._new_scope() as scope:
                await self._grader.catch_up(
                    job.question, answers, self._results.pool(job.configuration, job.question)
                )
            self._scopes.discard(scope)
        self._on_done(job, trial)

    async def _solve(self, job: Job) -> Trial:
        path, configuration = self._results.folder / "runs" / f"{job.name}.json", job.configuration
        session = f"{self._results.manifest.id}/{job.name}"
        task = Task(
            question=job.question.text,
            session=session,
            strategy=configuration.strategy,
            limits=configuration.limits,
        )
        task = Task.load(path) if path.exists() else task
        result = await solve(self._deps, task, path, scope := self._new_scope())
        self._scopes.discard(scope)
        trial = Trial(
            configuration=configuration.id,
            question=job.question.id,
            repeat=job.repeat,
            result=self._prices.applied_to(result),
            spent_usd=result.usd["total"],
            independent_answers=independent_answers(task),
            plan=task.plan,
            trace=[line for run in task.runs for line in run.trace],
            outside_pages=[url for run in task.runs for url in run.outside_pages],
        )
        self._results.add(trial)
        return trial

    def _new_scope(self) -> anyio.CancelScope:
        self._scopes.add(scope := anyio.CancelScope())
        if self.pause == StopReason.INTERRUPTED:
            scope.cancel()
        return scope
