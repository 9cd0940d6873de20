"""The agent's model at work: an ordinary turn, a summary, or a last guess."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from bats_clients.agents import actions
from bats_clients.agents.context import Context
from bats_clients.agents.deps import RunListener
from bats_clients.agents.holdback import CLOSING_OUTPUT_TOKENS
from bats_clients.agents.remote import RemoteSession
from bats_clients.agents.state import Round, Run
from bats_policies.block import quote
from bats_policies.calls import Call, calls_in
from bats_policies.turns import ParsedTurn, parse_turn
from bats_server.errors import clip
from bats_server.models.asking import Fault, UnusableReplyError, reply_to
from bats_server.models.metered import OverBudgetError
from bats_server.models.model import LOW_EFFORT, Completion, Request
from bats_server.tools.verify import MAX_ANSWER_CHARS

_TRIES = 3
_TRUNCATION_MARK = " [The rest was too long to verify, and is left out.]"
_CONDENSED_BYTES = (20_000, 6000, 2500, 600)
_THINKING_TOKENS = 4 * CLOSING_OUTPUT_TOKENS
BuildRequest = Callable[[], Request]


@dataclass(frozen=True)
class ModelCaller:
    """Calls the agent's model, and records its replies in the run."""

    run: Run
    context: Context
    session: RemoteSession
    notify: RunListener

    async def take_a_turn(self) -> None:
        """Get the model's next turn, and leave its calls, answer or plan pending in the run."""
        run, model = self.run, self.context.model
        self.context.open(self.session.budget)
        build = partial(self.context.request, self.session.budget)
        reply, turn = await self._usable_reply(build)
        has_declined_the_tags = bool(run.wasted_turns and run.guess and run.has_evidence)
        run.pending_calls = actions.valid_calls(turn.calls)
        run.pending_answer = turn.answer or (turn.prose if has_declined_the_tags else "")
        run.pending_plan = turn.plan if self.context.strategy.plans else ""
        run.guess = turn.prose if turn.prose and run.has_evidence else run.guess
        self._record_explanation(turn)
        run.context_tokens = reply.usage.total if reply.usage else model.input_bound(build()) // 4
        run.steps += 1
        run.turns_without_spending += 1
        run.wasted_turns = 0 if run.pending_answer else run.wasted_turns + 1  # Until a call proves valid.
        has_an_invented_response = not turn.text.startswith(reply.text.strip())
        is_sent_back_as_given = _has_native_calls(reply) and not has_an_invented_response
        native = reply.as_a_turn_of(model.name) if is_sent_back_as_given else None
        run.rounds.append(Round(turn=turn.text, native=native))
        if not (run.pending_calls or run.pending_answer):
            self.notify("notice", f"the turn had no valid call and no <answer>: {clip(turn.text, 100)!r}")
            nudge = self.context.prompts.render("nudge_native" if model.takes_tools else "nudge")
            self.context.reply(nudge, self.session.budget)

    async def summarise(self) -> None:
        """Replace the run's history by the model's summary of it."""
        build = partial(self.context.request, self.session.budget, "summarise")
        summary = (await self._reply(build, "a summary")).text
        if summary:
            self.run.lessons.clear()  # It sums those up too.
        self.run.compress(summary or quote(self.context.trajectory(), 4000), keep=[])

    async def last_guess(self) -> str:
        """Ask for a final answer with the whole context, or else with a condensed one.

        The condensed one is used if the whole is unaffordable. It is also used if the whole gets no answer
        despite evidence, since a model that sees its own calls may only make more.
        """
        self.context.open(self.session.budget)
        whole = partial(self.context.request, self.session.budget, "final")
        if not await self._can_afford(whole, CLOSING_OUTPUT_TOKENS):
            return await self.short_guess()
        if not self.run.has_evidence:
            return await self._guess(whole)
        with suppress(UnusableReplyError):
            if guess := await self._guess(whole):
                return guess
        return await self.short_guess()

    async def short_guess(self) -> str:
        """Ask for a final answer with the largest affordable condensed context, or else the smallest."""
        for max_bytes in _CONDENSED_BYTES:
            build = partial(self.context.short_last_request, max_bytes)
            if await self._can_afford(build, CLOSING_OUTPUT_TOKENS):
                break
        return await self._guess(build)

    async def _guess(self, build: BuildRequest) -> str:
        cannot_afford_thinking = not await self._can_afford(build, _THINKING_TOKENS)
        effort = LOW_EFFORT if cannot_afford_thinking and self.context.model.can_think_less(build()) else ""
        reply = await self._reply(lambda: replace(build(), thinking=effort), "its best guess")
        turn = _parse_reply(reply)
        self._record_explanation(turn)
        return turn.answer or turn.prose

    def _record_explanation(self, turn: ParsedTurn) -> None:
        if turn.answer or turn.prose:
            self.run.explanation, self.run.missing = turn.explanation, turn.missing

    async def _can_afford(self, build: BuildRequest, output: int) -> bool:
        return await self.context.model.can_afford(self.session, build(), output)

    async def _usable_reply(self, build: BuildRequest) -> tuple[Completion, ParsedTurn]:
        """Get a reply and parse it.

        Retry a garbled call or a reply cut off at max tokens, which are chance.
        """
        for _ in range(_TRIES):
            reply = await self._reply(build, f"turn {self.run.steps + 1}")
            turn = _parse_reply(reply)
            if turn.calls or turn.answer or not (reply.malformed or reply.cut_off):
                return reply, turn
            self.notify("notice", problem := self._describe_problem(reply))
            if reply.cap_is_the_budgets and reply.cut_off:
                raise OverBudgetError(problem)
        raise UnusableReplyError(problem, Fault.MALFORMED_CALL if reply.malformed else Fault.OUTPUT_CAP)

    def _describe_problem(self, reply: Completion) -> str:
        name = self.context.model.name
        if reply.malformed:
            return f"{name} wrote a tool call that its provider could not read ({clip(reply.malformed, 200)})"
        return f"{name} reached its output cap of {reply.cap:,} tokens before a call or an answer"

    async def _reply(self, build: BuildRequest, awaited: str) -> Completion:
        model = self.context.model
        self.notify("waiting", f"{model.name} for {awaited}")
        reply = await reply_to(model, self.session, "agent", build)
        self.notify("turn", _parse_reply(reply).text)
        return reply


def _has_native_calls(reply: Completion) -> bool:
    """Tell whether a reply has native calls to trust. In one that was cut off, the last may be partial."""
    return bool(reply.calls) and not reply.cut_off


def _parse_reply(reply: Completion) -> ParsedTurn:
    """Parse a reply, with its calls taken from the native ones, its text, or a call that was garbled."""
    turn = parse_turn(reply.text, cut_off=reply.cut_off)
    if _has_native_calls(reply):
        calls = [Call(call.name, call.arguments) for call in reply.calls]
    else:
        calls = [] if turn.calls else calls_in(reply.malformed)
    if not calls:
        return replace(turn, answer=_truncate_answer(turn.answer), prose=_truncate_answer(turn.prose))
    text = "\n".join([turn.text, *(call.render() for call in calls)]).strip()
    return ParsedTurn(text, tuple(calls), plan=turn.plan)


def _truncate_answer(answer: str) -> str:
    """Cut an answer to what `verify` takes, visibly, so that a verdict covers all that is shown."""
    return (
        answer
        if len(answer) <= MAX_ANSWER_CHARS
        else answer[: MAX_ANSWER_CHARS - len(_TRUNCATION_MARK)] + _TRUNCATION_MARK
    )
