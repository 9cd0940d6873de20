"""What the model is told, and when."""

from bats_policies.advice import tool_advice
from bats_policies.block import render_block
from bats_policies.budget import Amounts, Budget, Gauge, Level
from bats_policies.landing import TurnEstimate, turns_left, working_level
from bats_policies.prompts import Prompts
from bats_server.gateway.notes import LAST_TURN
from bats_server.gateway.turn import Turn
from bats_server.ledger.notes import Note
from bats_server.ledger.records import digest
from bats_server.ledger.sessions import Session

_STAGES = (*Level, LAST_TURN)
_BYTES_FOR_THE_LINES_ON_TURNS_AND_LEVEL = 200


class Teller:
    def __init__(self, turn: Turn, session: Session, prompts: Prompts) -> None:
        self._turn = turn
        self._session = session
        self._landing = prompts.render("run_landing")
        has_had_the_guideline = turn.last_note and (
            turn.last_note.stage != LAST_TURN or len(turn.conversation.earlier_notes) > 1
        )
        self._guideline = "" if has_had_the_guideline else prompts.render("run_guideline")

    def longest_note(self, budget: Budget) -> int:
        """In bytes."""
        earlier_try = self._turn.conversation.note_at_the_end
        if not (self._turn.is_work or earlier_try):
            return 0
        wording = max(len(self._guideline.encode()), len(self._landing.encode()))
        block = len(render_block(budget).encode()) + _BYTES_FOR_THE_LINES_ON_TURNS_AND_LEVEL
        return max(wording + block, len(earlier_try.text.encode()) if earlier_try else 0)

    def note_for(self, budget: Budget, kept: Amounts, *, is_last: bool) -> Note | None:
        """The note that this request should end with. What is `kept` for the lead is not this agent's."""
        conversation, last_note = self._turn.conversation, self._turn.last_note
        earlier_try = conversation.note_at_the_end
        if not self._turn.is_work or not conversation.end_anchor:
            return earlier_try
        if not (is_last or conversation.ends_with_results or last_note):
            return None
        its_own = Budget(tuple(_less(gauge, kept.get(gauge.key, 0)) for gauge in budget.gauges))
        pace, funds = self._turn.hoped_pace(its_own), self._funds(budget)
        stage = LAST_TURN if is_last else working_level(its_own, pace).value
        is_the_same_again = earlier_try and (earlier_try.stage, earlier_try.funds) == (stage, funds)
        if is_the_same_again or not _is_news(stage, funds, earlier_try):
            return earlier_try
        if not _is_news(stage, funds, last_note):
            return None
        return Note(self._words(stage, its_own, pace), stage, funds)

    def _words(self, stage: str, budget: Budget, pace: TurnEstimate) -> str:
        if stage == LAST_TURN:
            return f"{self._landing}\n\n{render_block(budget, _last_advice, Level.CRITICAL)}"
        block = render_block(budget, tool_advice, Level(stage), turns_left(budget, pace))
        return f"{self._guideline}\n\n{block}".lstrip()

    def _funds(self, budget: Budget) -> str:
        limits = [(gauge.key, gauge.period, gauge.limit) for gauge in budget.gauges]
        return digest(f"{self._session.id} {limits}")


def _less(gauge: Gauge, kept: int) -> Gauge:
    return gauge._replace(limit=gauge.limit - max(kept, 0))


def _is_news(stage: str, funds: str, last: Note | None) -> bool:
    """Estimates wobble, so a level that eases is told only after a top-up or a last turn."""
    if last is None or last.funds != funds or last.stage == LAST_TURN:
        return True
    return _STAGES.index(stage) > _STAGES.index(last.stage)


def _last_advice(_: Budget, __: Level) -> str:
    return "Give your result now."
