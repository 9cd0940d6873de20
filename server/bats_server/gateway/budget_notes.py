"""What the model is told of its budget, and when."""

import re
from dataclasses import dataclass

from bats_policies.advice import tool_advice
from bats_policies.block import render_block
from bats_policies.budget import Budget, Level
from bats_policies.landing import ENOUGH_TURNS, TurnEstimate, turns_left, working_level
from bats_policies.prompts import Prompts
from bats_server.gateway.notes import ANNOUNCEMENT, LAST_TURN
from bats_server.gateway.request import ModelRequest
from bats_server.ledger.notes import Note
from bats_server.ledger.records import digest
from bats_server.ledger.sessions import Session

SHORT_CAP = 8_192
"""Under this many max output tokens, a reply that writes a file may well be cut off."""
_AMPLE_CAP = 2 * SHORT_CAP
_STAGES = (*Level, LAST_TURN)
_BYTES_FOR_THE_OTHER_LINES = 500
_MARK = re.compile(r"\[budget note [0-9a-f]{8}\]")
_LAST_WARNING = "This is the last warning: your tools will soon be switched off."
_TOOLS_ARE_BACK = "There is more budget now, and your tools work again."


@dataclass(frozen=True)
class NoteContext:
    """What a note can tell about the turn at hand."""

    budget: Budget
    """The budget without what is kept for other conversations, and for the provider's tools."""
    estimate: TurnEstimate
    funds: str
    is_last: bool
    lowered_cap: int | None
    """The output cap, if it is ours and not the agent's."""
    dropped_calls: int
    tells_every_turn: bool
    new_mark: str
    """The mark for a conversation that has none yet."""


def new_mark(session: Session) -> str:
    """Return what sets our notes apart from a file that imitates one. No file knows when a session began."""
    return f"[budget note {digest(f'{session.id} {session.name} {session.started_at}')[:8]}]"


def funds_of(session: Session, budget: Budget) -> str:
    """Return a digest of the session and its limits, which changes with a top-up."""
    return digest(f"{session.id} {[(gauge.key, gauge.period, gauge.limit) for gauge in budget.gauges]}")


def has_been_warned(request: ModelRequest, funds: str) -> bool:
    note = request.last_note
    return note is not None and note.funds == funds and note.stage in (Level.CRITICAL, LAST_TURN)


def longest_note(request: ModelRequest, budget: Budget, prompts: Prompts, *, is_last: bool) -> int:
    """Return the most bytes that the note at the end of this request can have."""
    earlier = request.notes.at_the_end or Note()
    if not request.is_agent_step:
        return len(earlier.text.encode())
    earlier_try = len(earlier.text.encode()) if not is_last or earlier.stage == LAST_TURN else 0
    wording = len((_landing if is_last else _guideline)(request, prompts).encode())
    wording += 0 if _mark_of(request) else len(prompts.render("run_announcement", mark="").encode())
    return max(wording + len(render_block(budget).encode()) + _BYTES_FOR_THE_OTHER_LINES, earlier_try)


def budget_note(request: ModelRequest, context: NoteContext, prompts: Prompts) -> Note | None:
    """Return the note that the request should end with, if any."""
    earlier_try = request.notes.at_the_end
    if not request.is_agent_step or not request.conversation.end:
        return earlier_try
    stage = LAST_TURN if context.is_last else working_level(context.budget, context.estimate).value
    news = Note("", stage, context.funds, _short_cap(context))
    if earlier_try and earlier_try.stage != ANNOUNCEMENT:
        is_the_same_again = earlier_try._replace(text="") == news
        if is_the_same_again or not _is_news(news, earlier_try, context):
            return earlier_try
    mark = _mark_of(request)
    announcement = "" if mark else prompts.render("run_announcement", mark=context.new_mark)
    if not (due := _due(request, news, context)):
        is_the_users_turn = not request.conversation.ends_with_results
        return Note(announcement, ANNOUNCEMENT) if announcement and is_the_users_turn else None
    text = f"{mark or context.new_mark}\n{_wording(request, due, context, prompts)}"
    return due._replace(text=f"{announcement}\n\n{text}".lstrip())


def _due(request: ModelRequest, news: Note, context: NoteContext) -> Note | None:
    """Return what the model is to be told now. A first turn hears only what is urgent."""
    last_note = request.last_note
    is_urgent = news.stage in (Level.CRITICAL, LAST_TURN) or news.max_output
    if (is_urgent or request.is_under_way or last_note) and _is_news(news, last_note, context):
        return news
    if last_note and (context.dropped_calls or (context.tells_every_turn and request.is_under_way)):
        return last_note._replace(is_text_block=False)  # The same level, with fresh figures.
    return None


def _mark_of(request: ModelRequest) -> str:
    """Return the mark that this conversation has been told of, if any."""
    marks = (_MARK.search(note.text) for note in request.earlier_notes)
    return next((found[0] for found in marks if found), "")


def _landing(request: ModelRequest, prompts: Prompts) -> str:
    if request.can_switch_tools_off:
        return prompts.render("run_landing")
    in_its_form = "in the form that your instructions set for a final answer"
    how = f"by calling the tool `{request.answer_tool}`" if request.answer_tool else in_its_form
    return prompts.render("run_landing_in_format", how=how)


def _short_cap(context: NoteContext) -> int:
    """Return a short cap rounded down to a power of two, so that it is news only now and then."""
    cap = context.lowered_cap
    return 1 << (cap.bit_length() - 1) if cap and cap < SHORT_CAP else 0


def _is_news(now: Note, last: Note | None, context: NoteContext) -> bool:
    """Tell whether the model should hear it. Estimates wobble, so a level that eases is seldom news."""
    if last is None or last.funds != now.funds or last.stage == LAST_TURN:
        return True
    has_a_shorter_cap = 0 < now.max_output < (last.max_output or SHORT_CAP)
    has_a_far_longer_cap = last.max_output and (context.lowered_cap or _AMPLE_CAP) >= 4 * last.max_output
    if has_a_shorter_cap or has_a_far_longer_cap or _STAGES.index(now.stage) > _STAGES.index(last.stage):
        return True
    turns = turns_left(context.budget, context.estimate) or ENOUGH_TURNS
    return last.stage == Level.CRITICAL and now.stage != Level.CRITICAL and turns >= ENOUGH_TURNS


def _wording(request: ModelRequest, news: Note, context: NoteContext, prompts: Prompts) -> str:
    lines = []
    if context.dropped_calls:
        lines.append(f"The limit on calls stopped {context.dropped_calls} of your last reply's tool calls.")
    if news.max_output:
        lines.append(
            f"Keep each reply under {news.max_output} tokens with its thinking, or it may be cut off."
        )
    elif request.last_note and request.last_note.max_output:
        lines.append("Replies may be long again.")
    if context.is_last:
        opening = _landing(request, prompts)
        block = render_block(context.budget, lambda *_: "Give your result now.", Level.CRITICAL)
    else:
        opening, turns = _guideline(request, prompts), turns_left(context.budget, context.estimate)
        block = render_block(context.budget, tool_advice, Level(news.stage), turns)
        if request.last_note and request.last_note.stage == LAST_TURN:
            lines.append(_TOOLS_ARE_BACK)
        if news.stage == Level.CRITICAL:
            lines.append(_LAST_WARNING)
    return "\n\n".join(filter(None, (opening, " ".join(lines), block)))


def _guideline(request: ModelRequest, prompts: Prompts) -> str:
    """Return the guideline, unless an earlier note had it. Every note but a last turn's does."""
    has_had_it = any(note.stage not in (LAST_TURN, ANNOUNCEMENT) for note in request.earlier_notes)
    return "" if has_had_it else prompts.render("run_guideline")
