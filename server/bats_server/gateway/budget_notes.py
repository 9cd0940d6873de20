"""What the model is told of its budget, and when."""

from dataclasses import dataclass

from bats_policies.advice import tool_advice
from bats_policies.block import render_block
from bats_policies.budget import Budget, Level
from bats_policies.landing import ENOUGH_TURNS, TurnEstimate, turns_left, working_level
from bats_policies.prompts import Prompts
from bats_server.gateway.notes import LAST_TURN
from bats_server.gateway.request import ModelRequest
from bats_server.ledger.notes import Note
from bats_server.ledger.records import digest
from bats_server.ledger.sessions import Session

SHORT_CAP = 8_192
"""Under this, a reply that writes a file may well be cut off."""
_AMPLE_CAP = 2 * SHORT_CAP
_STAGES = (*Level, LAST_TURN)
_BYTES_FOR_THE_OTHER_LINES = 600
_LAST_WARNING = "This is the last warning: your tools will soon be switched off."
_TOOLS_ARE_BACK = "There is more budget now, and your tools work again."


@dataclass(frozen=True)
class Outlook:
    """What a note can tell about the turn at hand."""

    budget: Budget
    """Without what is kept for other conversations, and for the provider's tools."""
    estimate: TurnEstimate
    funds: str
    is_last: bool
    lowered_cap: int | None
    """The output cap, if it is ours and not the agent's."""
    dropped_calls: int


def funds_of(session: Session, budget: Budget) -> str:
    """Return a digest of the session and its limits, which changes with a top-up."""
    return digest(f"{session.id} {[(gauge.key, gauge.period, gauge.limit) for gauge in budget.gauges]}")


def has_been_warned(request: ModelRequest, funds: str) -> bool:
    note = request.last_note
    return note is not None and note.funds == funds and note.stage in (Level.CRITICAL, LAST_TURN)


def longest_note(request: ModelRequest, budget: Budget, prompts: Prompts) -> int:
    """Return the most bytes that the note at the end of this request can have."""
    earlier_try = len((request.notes.at_the_end or Note()).text.encode())
    if not request.is_agent_step:
        return earlier_try
    wording = max(
        len(text.encode()) for text in (_guideline(request, prompts), prompts.render("run_landing"))
    )
    return max(wording + len(render_block(budget).encode()) + _BYTES_FOR_THE_OTHER_LINES, earlier_try)


def budget_note(request: ModelRequest, outlook: Outlook, prompts: Prompts) -> Note | None:
    """Return the note that the request should end with. There is one only when there is news."""
    earlier_try, last_note = request.notes.at_the_end, request.last_note
    if not request.is_agent_step or not request.conversation.end:
        return earlier_try
    stage = LAST_TURN if outlook.is_last else working_level(outlook.budget, outlook.estimate).value
    news = Note("", stage, outlook.funds, _short_cap(outlook))
    is_the_same_again = earlier_try and earlier_try._replace(text="") == news
    if is_the_same_again or not _is_news(news, earlier_try, outlook):
        return earlier_try
    is_urgent = stage in (Level.CRITICAL, LAST_TURN) or news.max_output
    is_under_way = request.conversation.ends_with_results or last_note
    if not outlook.dropped_calls and not ((is_urgent or is_under_way) and _is_news(news, last_note, outlook)):
        return None
    return news._replace(text=_wording(request, news, outlook, prompts))


def _short_cap(outlook: Outlook) -> int:
    """Return a short cap rounded down to a power of two, so that it is news only now and then."""
    cap = outlook.lowered_cap
    return 1 << (cap.bit_length() - 1) if cap and cap < SHORT_CAP else 0


def _is_news(now: Note, last: Note | None, outlook: Outlook) -> bool:
    """Say whether the model should hear it. Estimates wobble, so a level that eases is seldom news."""
    if last is None or last.funds != now.funds or last.stage == LAST_TURN:
        return True
    has_a_shorter_cap = 0 < now.max_output < (last.max_output or SHORT_CAP)
    has_a_far_longer_cap = last.max_output and (outlook.lowered_cap or _AMPLE_CAP) >= 4 * last.max_output
    if has_a_shorter_cap or has_a_far_longer_cap or _STAGES.index(now.stage) > _STAGES.index(last.stage):
        return True
    turns = turns_left(outlook.budget, outlook.estimate) or ENOUGH_TURNS
    return last.stage == Level.CRITICAL and now.stage != Level.CRITICAL and turns >= ENOUGH_TURNS


def _wording(request: ModelRequest, news: Note, outlook: Outlook, prompts: Prompts) -> str:
    lines = []
    if outlook.dropped_calls:
        lines.append(f"The limit on calls stopped {outlook.dropped_calls} of your last reply's tool calls.")
    if news.max_output:
        lines.append(
            f"Keep each reply under {news.max_output} tokens with its thinking, or it may be cut off."
        )
    elif request.last_note and request.last_note.max_output:
        lines.append("Replies may be long again.")
    if outlook.is_last:
        opening = prompts.render("run_landing")
        block = render_block(outlook.budget, lambda *_: "Give your result now.", Level.CRITICAL)
    else:
        opening, turns = _guideline(request, prompts), turns_left(outlook.budget, outlook.estimate)
        block = render_block(outlook.budget, tool_advice, Level(news.stage), turns)
        if request.last_note and request.last_note.stage == LAST_TURN:
            lines.append(_TOOLS_ARE_BACK)
        if news.stage == Level.CRITICAL:
            lines.append(_LAST_WARNING)
    return "\n\n".join(filter(None, (opening, " ".join(lines), block)))


def _guideline(request: ModelRequest, prompts: Prompts) -> str:
    """Return the guideline, unless an earlier note had it. Every note but a last turn's does."""
    earlier = [request.last_note, *(note for _, note in request.notes.replayed)]
    has_had_it = any(note and note.stage != LAST_TURN for note in earlier)
    return "" if has_had_it else prompts.render("run_guideline")
