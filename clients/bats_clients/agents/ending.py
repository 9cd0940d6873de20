"""How a run ends: always with the best answer that what it has paid for allows."""

from contextlib import suppress

from bats_clients.agents.steps import AgentSteps, OutageError
from bats_server.errors import BatsError
from bats_server.models.asking import UnusableReplyError
from bats_server.models.metered import OverBudgetError
from bats_server.net.retries import ServiceError


async def wrap_up(steps: AgentSteps) -> None:
    """Finish a run. If it has unused evidence, ask for a last guess, and verify that if the budget allows."""
    run = steps.run
    steps.hold_back(for_the_answer=False)
    tolerated = (OverBudgetError, UnusableReplyError) if run.candidates else (OverBudgetError,)
    with suppress(*tolerated):
        if run.has_unused_evidence and not run.pending_answer:
            run.pending_answer = await steps.caller.last_guess()
            steps.save()
        if run.pending_answer:
            await steps.verify()
    if run.pending_answer:
        steps.record_answer()
    run.finished = True
    steps.save()


async def salvage(steps: AgentSteps, failure: BatsError) -> None:
    """Try to get a guess from a run that a failure cut short. The run can still be resumed."""
    run = steps.run
    model_is_down = isinstance(failure, ServiceError) and failure.retry
    tools_are_down = isinstance(failure, OutageError) and not failure.has_a_guess
    is_worth_asking = tools_are_down or (run.has_evidence and not model_is_down)
    if is_worth_asking and run.has_unused_evidence and not run.pending_answer:
        steps.hold_back(for_the_answer=False)
        with suppress(BatsError):
            run.guess = await steps.caller.short_guess() or run.guess
            steps.save()
