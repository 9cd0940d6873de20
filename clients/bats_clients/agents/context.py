"""What the agent's model is shown. Only the end of it changes from one turn to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bats_clients.agents import condense
from bats_clients.agents.actions import MAX_CALLS
from bats_clients.agents.state import DROPPED, Round, Run, Task
from bats_clients.agents.strategy import Strategy
from bats_clients.agents.toolbox import TOOLS
from bats_policies.block import defuse, quote, render_block
from bats_policies.budget import Budget
from bats_policies.prompts import Prompts
from bats_server.models.bounds import size_of
from bats_server.models.metered import MeteredModel
from bats_server.models.model import Message, NativeTurn, Request, ToolResult

_TEMPERATURE = 0.7
_LESSONS_SHOWN = 20
_MAX_TRAJECTORY_CHARS = 100_000
_NOT_RUN = f"This call was not run. The tools are search and browse, and a turn may have {MAX_CALLS} calls."


@dataclass(frozen=True)
class Context:
    """Builds the model requests of one run from its saved state."""

    task: Task
    run: Run
    prompts: Prompts
    model: MeteredModel

    @property
    def question(self) -> str:
        return self.task.question

    @property
    def strategy(self) -> Strategy:
        return self.task.strategy

    def open(self, budget: Budget) -> None:
        """Write the attempt's first message, if it has none yet."""
        parts = (
            f"Question: {self.question}",
            self._lessons(),
            self.run.instruction,
            self._plan(),
            self._block(budget),
        )
        self.run.opening = self.run.opening or condense.joined(*parts)

    def reply(self, feedback: str, budget: Budget) -> None:
        """Set the feedback, plan and budget block that follow the last turn's responses."""
        last = self.run.rounds[-1]
        last.feedback, last.plan, last.block = feedback, self._plan(), self._block(budget)

    def request(self, budget: Budget, instruction: str = "") -> Request:
        """Build the next request, condensed if it would overflow the model's context window.

        `instruction` names a prompt that takes the place of an ordinary turn, and switches the tools off.
        """
        closing = instruction and self._render(instruction)
        *earlier, last = Message("user", self.run.opening), *self._history()
        whole = Request(
            (*earlier, last._replace(text=condense.joined(last.text, closing))),
            condense.joined(*self._instructions(), self._reminder()),
            temperature=_TEMPERATURE,
            tools=TOOLS if self.model.takes_tools else (),
            may_call=not instruction,
            results_kept=self._results_kept(),
        )
        window_bytes = self.model.window.max_input_bytes
        if window_bytes is None or size_of(whole) <= window_bytes:
            return whole
        return self._condense_request(whole, window_bytes, condense.joined(self._block(budget), closing))

    def short_last_request(self, max_bytes: int) -> Request:
        """Build a request for the answer with no tools or history, and about `max_bytes` of findings.

        It is for when the whole context cannot be paid for, or gets no answer.
        """
        question, closing = f"Question: {self.question}", self._render("final")
        if window_bytes := self.model.window.max_input_bytes:
            max_bytes = min(max_bytes, window_bytes - size_of(Request.of(question + closing)))
        found = condense.condense_run(self.run, self.question, max_bytes)
        return Request.of(condense.joined(question, found, closing))

    def trajectory(self) -> str:
        """Return the end of this attempt's turns, responses and feedback as one text."""
        exchanges = (
            (each.turn, _tagged(self._shown_responses(each)), each.feedback) for each in self.run.rounds
        )
        whole = condense.joined(*(text for exchange in exchanges for text in exchange))
        return whole[-_MAX_TRAJECTORY_CHARS:]

    def _condense_request(self, whole: Request, max_bytes: int, closing: str) -> Request:
        """Replace the history by one condensed message, so that the request fits in `max_bytes`.

        With the history gone whole, no call is left without its result or its signature.
        """
        essential, *advice = self._instructions()
        while advice and len(condense.joined(essential, *advice).encode()) > max_bytes // 3:
            advice.pop()

        def around(summary: str) -> Request:
            message = Message("user", condense.joined(f"Question: {self.question}", summary, closing))
            return replace(
                whole, system=condense.joined(essential, *advice), messages=(message,), results_kept=None
            )

        return around(condense.condense_attempt(self.run, self.question, max_bytes - size_of(around(""))))

    def _instructions(self) -> list[str]:
        """Return the parts of the system prompt, the most needed first."""
        render = self._render
        calling = render("calling_native" if self.model.takes_tools else "calling_text")
        instructions = [render("agent", calling=calling)]
        if self.strategy.tracks_budget:
            instructions.append(render("guideline"))
        if self.strategy.plans:
            instructions.append(condense.joined(render("planning"), render("replanning")))
        return instructions

    def _render(self, name: str, **variables: str) -> str:
        answering = self.prompts.render("answer_explained" if self.task.is_for_a_person else "answer_alone")
        return self.prompts.render(name, answering=answering, **variables)

    def _reminder(self) -> str:
        """Return the question for the system prompt, if the model's server may cut prompts.

        Such a server keeps the system prompt, and drops the first message first.
        """
        return f"The question to answer:\n{quote(self.question)}" if self.model.may_cut_prompts else ""

    def _history(self) -> Iterator[Message]:
        for each in self.run.rounds:
            is_last, native = each is self.run.rounds[-1], self._native_turn(each)
            if self._is_append_only:
                plan, responses = each.plan, each.responses if native else self._shown_responses(each)
            else:
                plan, responses = self._plan() if is_last else "", self._shown_responses(each)
            tail = condense.joined(each.feedback, plan, each.block)
            if native:
                yield Message("assistant", native.text, native)
                yield Message("user", tail, results=_tool_results(native, each.places, responses))
            else:
                yield Message("assistant", each.turn or "…")
                yield Message("user", condense.joined(_tagged(responses), tail) or _NOT_RUN)

    def _native_turn(self, round_: Round) -> NativeTurn | None:
        """Return the round's turn as its provider gave it, if this model can be sent it back."""
        native = round_.native
        return native if native and native.model == self.model.name and self.model.takes_tools else None

    @property
    def _is_append_only(self) -> bool:
        """Tell whether old results are left for the provider to clear, since an edit voids its thinking."""
        return self.model.takes_tools and self.model.clears_old_results

    def _results_kept(self) -> int | None:
        """Return how many of the latest tool results the provider should keep, or None to clear none."""
        if self.strategy.keeps_responses or not self._is_append_only:
            return None
        turns = filter(None, map(self._native_turn, reversed(self.run.rounds)))
        return next((len(turn.calls) for turn in turns), None)

    def _shown_responses(self, round_: Round) -> list[str]:
        """Return a round's responses, or placeholders if they are no longer shown."""
        is_kept = self.strategy.keeps_responses or round_ is condense.last_with_responses(self.run)
        return round_.responses if is_kept else [DROPPED] * len(round_.responses)

    def _block(self, budget: Budget) -> str:
        return render_block(budget) if self.strategy.tracks_budget else ""

    def _lessons(self) -> str:
        shown = dict.fromkeys(self.run.lessons[-_LESSONS_SHOWN:])
        return condense.joined(*(f"From earlier work:\n{quote(each)}" for each in shown))

    def _plan(self) -> str:
        return f"The plan as it stands:\n{defuse(self.run.plan)}" if self.run.plan else ""


def _tool_results(
    native: NativeTurn, places: Sequence[int], responses: Sequence[str]
) -> tuple[ToolResult, ...]:
    """Return one result for each native call, as every vendor requires.

    A call that was paused has two responses, which are joined.
    """
    answered = list(zip(places, responses, strict=False))
    return tuple(
        ToolResult(call, condense.joined(*(text for at, text in answered if at == place)) or _NOT_RUN)
        for place, call in enumerate(native.calls)
    )


def _tagged(responses: Sequence[str]) -> str:
    return "\n".join(map(condense.tagged, dict.fromkeys(responses)))
