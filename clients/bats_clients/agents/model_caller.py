"""The agent's model at work: an ordinary turn, a summary, or a last guess."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from bats_clients.agents import actions
from bats_clients.agents.context import Context
from bats_clients.agents.deps import Tell
from bats_clients.agents.holdback import CLOSING_OUTPUT
from bats_clients.agents.remote import RemoteSession
from bats_clients.agents.state import Round, Run
from bats_policies.block import quote
from bats_policies.calls import Call, calls_in
from bats_policies.turns import Turn, parse_turn
from bats_server.errors import clip
from bats_server.models.asking import Fault, UnusableReplyError, reply_to
from bats_server.models.metered import OverBudgetError
from bats_server.models.model import LOW_EFFORT, Completion, Request
from bats_server.tools.verify import LONGEST_ANSWER

_TRIES = 3
_CUT = " [The rest was too long to verify, and is left out.]"
_SHORT_SIZES = (20_000, 6000, 2500, 600)
_ROOM_TO_THINK = 4 * CLOSING_OUTPUT
Write = Callable[[], Request]


@dataclass(frozen=True)
class ModelCaller:
    run: Run
    context: Context
    session: RemoteSession
    tell: Tell

    async def take_a_turn(self) -> None:
        """Leaves what the model asked for pending in the run."""
        run, model = self.run, self.context.model
        self.context.open(self.session.budget)
        write = partial(self.context.request, self.session.budget)
        reply, turn = await self._usable_reply(write)
        has_declined_the_tags = bool(run.wasted_turns and run.guess and run.has_evidence)
        run.pending_calls = actions.valid_calls(turn.calls)
        run.pending_answer = turn.answer or (turn.prose if has_declined_the_tags else "")
        run.pending_plan = turn.plan if self.context.strategy.plans else ""
        run.guess = turn.prose if turn.prose and run.has_evidence else run.guess
        self._keep_the_remarks(turn)
        run.context_tokens = reply.usage.total if reply.usage else model.input_bound(write()) // 4
        run.steps += 1
        run.turns_without_spending += 1
        run.wasted_turns = 0 if run.pending_answer else run.wasted_turns + 1  # Until a call proves valid.
        has_an_invented_response = not turn.text.startswith(reply.text.strip())
        is_sent_back_as_given = _has_native_calls(reply) and not has_an_invented_response
        native = reply.as_a_turn_of(model.name) if is_sent_back_as_given else None
        run.rounds.append(Round(turn=turn.text, native=native))
        if not (run.pending_calls or run.pending_answer):
            self.tell("notice", f"the turn had no valid call and no <answer>: {clip(turn.text, 100)!r}")
            nudge = self.context.prompts.render("nudge_native" if model.takes_tools else "nudge")
            self.context.reply(nudge, self.session.budget)

    async def summarise(self) -> None:
        write = partial(self.context.request, self.session.budget, "summarise")
        summary = (await self._reply(write, "a summary")).text
        if summary:
            self.run.lessons.clear()  # It sums those up too.
        self.run.compress(summary or quote(self.context.trajectory(), 4000), keep=[])

    async def last_guess(self) -> str:
        """A model that sees its own calls may only make more, so it is then asked without them."""
        self.context.open(self.session.budget)
        whole = partial(self.context.request, self.session.budget, "final")
        if not await self._can_afford(whole, CLOSING_OUTPUT):
            return await self.short_guess()
        if not self.run.has_evidence:
            return await self._guess(whole)
        with suppress(UnusableReplyError):
            if guess := await self._guess(whole):
                return guess
        return await self.short_guess()

    async def short_guess(self) -> str:
        for size in _SHORT_SIZES:
            write = partial(self.context.short_last_request, size)
            if await self._can_afford(write, CLOSING_OUTPUT):
                break
        return await self._guess(write)

    async def _guess(self, write: Write) -> str:
        is_cramped = not await self._can_afford(write, _ROOM_TO_THINK)
        effort = LOW_EFFORT if is_cramped and self.context.model.can_think_less(write()) else ""
        reply = await self._reply(lambda: replace(write(), thinking=effort), "its best guess")
        turn = _read(reply)
        self._keep_the_remarks(turn)
        return turn.answer or turn.prose

    def _keep_the_remarks(self, turn: Turn) -> None:
        if turn.answer or turn.prose:
            self.run.explanation, self.run.missing = turn.explanation, turn.missing

    async def _can_afford(self, write: Write, output: int) -> bool:
        return await self.context.model.can_afford(self.session, write(), output)

    async def _usable_reply(self, write: Write) -> tuple[Completion, Turn]:
        """A garbled call, or a reply that runs on to the output cap, is a matter of chance."""
        for _ in range(_TRIES):
            reply = await self._reply(write, f"turn {self.run.steps + 1}")
            turn = _read(reply)
            if turn.calls or turn.answer or not (reply.malformed or reply.cut_off):
                return reply, turn
            self.tell("notice", problem := self._problem_with(reply))
            if reply.cap_is_the_budgets and reply.cut_off:
                raise OverBudgetError(problem)
        raise UnusableReplyError(problem, Fault.MALFORMED_CALL if reply.malformed else Fault.OUTPUT_CAP)

    def _problem_with(self, reply: Completion) -> str:
        name = self.context.model.name
        if reply.malformed:
            return f"{name} wrote a tool call that its provider could not read ({clip(reply.malformed, 200)})"
        return f"{name} reached its output cap of {reply.cap:,} tokens before a call or an answer"

    async def _reply(self, write: Write, awaited: str) -> Completion:
        model = self.context.model
        self.tell("waiting", f"{model.name} for {awaited}")
        reply = await reply_to(model, self.session, "agent", write)
        self.tell("turn", _read(reply).text)
        return reply


def _has_native_calls(reply: Completion) -> bool:
    """The last call of a reply that was cut off may be half of one."""
    return bool(reply.calls) and not reply.cut_off


def _read(reply: Completion) -> Turn:
    turn = parse_turn(reply.text, cut_off=reply.cut_off)
    if _has_native_calls(reply):
        calls = [Call(call.name, call.arguments) for call in reply.calls]
    else:
        calls = [] if turn.calls else calls_in(reply.malformed)
    if not calls:
        return replace(turn, answer=_verifiable(turn.answer), prose=_verifiable(turn.prose))
    text = "\n".join([turn.text, *(call.render() for call in calls)]).strip()
    return Turn(text, tuple(calls), plan=turn.plan)


def _verifiable(answer: str) -> str:
    """Cut an answer to what `verify` takes, visibly, so that a verdict covers all that is shown."""
    return answer if len(answer) <= LONGEST_ANSWER else answer[: LONGEST_ANSWER - len(_CUT)] + _CUT
