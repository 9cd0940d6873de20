"""How a run ends: always with the best answer that what it has paid for allows."""

from contextlib import suppress

from bats_clients.agents.moves import Moves, OutageError
from bats_server.face.errors import BatsError
from bats_server.face.models import OverBudgetError, ServiceError, UnusableReplyError


async def wrap_up(moves: Moves) -> None:
    """One last turn without tools, whose guess is verified if the budget allows."""
    run = moves.run
    moves.hold_back(for_the_answer=False)
    bearable = (OverBudgetError, UnusableReplyError) if run.candidates else (OverBudgetError,)
    with suppress(*bearable):
        if run.has_unweighed_evidence and not run.pending_answer:
            run.pending_answer = await moves.thinker.last_guess()
            moves.save()
        if run.pending_answer:
            await moves.verify()
    if run.pending_answer:
        moves.keep_the_answer()
    run.finished = True
    moves.save()


async def salvage(moves: Moves, failure: BatsError) -> None:
    """A run that is cut short still gets a guess, and can be resumed."""
    run = moves.run
    model_is_down = isinstance(failure, ServiceError) and failure.retry
    tools_are_down = isinstance(failure, OutageError) and not failure.has_a_guess
    is_worth_asking = tools_are_down or (run.has_evidence and not model_is_down)
    if is_worth_asking and run.has_unweighed_evidence and not run.pending_answer:
        moves.hold_back(for_the_answer=False)
        with suppress(BatsError):
            run.guess = await moves.thinker.short_guess() or run.guess
            moves.save()
