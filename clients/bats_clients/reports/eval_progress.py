"""An eval's progress and spend, on stderr."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from bats_clients.agents.deps import Event
from bats_clients.evaluation.results import Results, Trial
from bats_policies.limits import USD
from bats_policies.money import brief_usd

if TYPE_CHECKING:
    from bats_clients.evaluation.running import Job


class EvalProgress:
    """Shows how many runs are done and what is spent: in a bar on a terminal, or else in a line a run."""

    def __init__(self, results: Results, bar: Progress, total: int) -> None:
        self._results = results
        self._bar = bar
        self._task = bar.add_task("", total=total)
        self._total, self._done = total, 0
        self._spent_in_flight: dict[str, int] = {}
        self._spent_by_finished = 0

    def on_event(self, event: Event) -> None:
        if event.budget:
            self._spent_in_flight[event.session] = event.budget.spent.get(USD, 0)
            self._bar.update(self._task, description=self._describe_spend())

    def on_done(self, job: "Job", trial: Trial) -> None:
        self._spent_in_flight = {
            s: n for s, n in self._spent_in_flight.items() if s.partition(".")[0] != trial.result.session
        }
        self._spent_by_finished += trial.spent
        self._done += 1
        self._bar.update(self._task, completed=self._done, description=self._describe_spend())
        if self._bar.disable:
            outcome = describe_outcome(self._results.outcome(job.question, trial))
            run = f"{job.configuration.name}, {job.question.id}"
            print(f"[{self._done}/{self._total}] {run}: {outcome}; {self._describe_spend()}", file=sys.stderr)

    def _describe_spend(self) -> str:
        return f"{brief_usd(self._spent_by_finished + sum(self._spent_in_flight.values()))} spent or reserved"


def describe_outcome(correct: bool | None) -> str:
    return {True: "right", False: "wrong", None: "not graded"}[correct]


@contextmanager
def showing_progress(results: Results, total: int) -> Iterator[EvalProgress]:
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), TextColumn("{task.description}")
    with Progress(
        *columns, console=Console(stderr=True), disable=not sys.stderr.isatty(), redirect_stdout=False
    ) as bar:
        yield EvalProgress(results, bar, total)
