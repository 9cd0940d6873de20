"""The single steps that the loop is made of, each with its bookkeeping."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import anyio

from bats_clients.agents import actions, holdback
from bats_clients.agents.context import Context
from bats_clients.agents.deps import AgentDeps, Event, EventKind
from bats_clients.agents.method import MethodTools, Verification
from bats_clients.agents.model_caller import ModelCaller
from bats_clients.agents.state import Candidate, Run, StopReason, Task
from bats_policies.selection import canonical, is_short, says_not_found
from bats_server.models.metered import OverBudgetError
from bats_server.net.retries import ServiceError

MAX_OUTAGES = 3


class OutageError(ServiceError):
    """The tools are down, though the model can still be asked."""

    has_a_guess = False
    """Whether the model has already guessed an answer, so that it need not be asked for one."""


class AgentSteps:
    """The steps of one run: plan, act and verify. Each updates the run and reports what it did."""

    def __init__(self, deps: AgentDeps, task: Task, run: Run, save: Callable[[], None]) -> None:
        self.run = run
        self.save = save
        self.strategy = task.strategy
        self.session = deps.session(run.session, run.limits)
        self._deps = deps
        self.task = task
        self._method = MethodTools(deps, self.session, task.question)
        self._context = Context(task, run, deps.prompts, deps.models["agent"])
        self.caller = ModelCaller(run, self._context, self.session, self._notify)
        self._outages: list[str] = []
        """The results of the latest calls, for as long as all of them fail."""

    @contextmanager
    def within_the_budget(self) -> Iterator[None]:
        """Wrap a step: hold back enough for a last answer, stop the run if it is refused, and then save."""
        self.hold_back(for_the_answer=True)
        try:
            yield
        except OverBudgetError:
            self.run.stop_reason = StopReason.BUDGET_SPENT
        finally:
            self.save()

    def hold_back(self, *, for_the_answer: bool) -> None:
        self.session.holdback = holdback.needed(
            self._deps, self.task, self.run, self.session.budget, for_the_answer=for_the_answer
        )

    async def refresh_budget(self) -> None:
        await self.session.call("budget", {})

    async def plan(self) -> None:
        """Store the model's revision of the plan, or if it has none, ask for a first plan."""
        self._adopt_plan(await self._method.plan(self.run.pending_plan))

    async def act(self) -> None:
        """Run the next pending call. Raises `OutageError` after several in a row that failed whole."""
        self._notify("call", actions.describe(self.run.pending_calls[0]))
        # Its units are charged either way, so Ctrl-C waits for what they buy.
        with anyio.CancelScope(shield=True):
            result = await actions.carry_out(self.session, self.run)
        self._notify("response", result.text)
        self.reply("")
        self._outages = [*self._outages, result.text] if actions.is_an_outage(result) else []
        if len(self._outages) >= MAX_OUTAGES:
            raise OutageError(result.text)
        if self._outages:
            self._notify("notice", result.text)
        if result.blocker and result.blocker.limit:
            self.run.stop_reason = StopReason.BUDGET_SPENT

    def refuse_a_guess_made_in_an_outage(self) -> None:
        """Cut the run short if the model answers because every call failed. It can be resumed later."""
        if self._outages and not self.run.retrieved:
            self.run.guess, self.run.pending_answer = self.run.pending_answer, ""
            self.reply(self.prompt("insist"))
            error = OutageError(self._outages[-1])
            error.has_a_guess = True
            raise error

    async def verify(self) -> Candidate:
        """Make the pending answer a candidate, and have it verified if that can tell anything new."""
        run = self.run
        self._notify("answer", run.pending_answer)
        if self.task.is_for_a_person and says_not_found(run.pending_answer):
            run.pending_answer = "None"
            return self.record_answer()
        if not self.strategy.verifies:
            return self.record_answer()
        if earlier := self._already_verified(run.pending_answer):
            self._notify("notice", "nothing new was retrieved, so the answer is not verified again")
            return self._add_candidate(earlier.model_copy())
        verification = await self._method.verify(run.pending_answer, self._context.trajectory())
        self._notify("verdict", verification.describe())
        self._adopt_plan(verification.plan)
        return self.record_answer(verification)

    def record_answer(self, verification: Verification | None = None) -> Candidate:
        """Make the pending answer a candidate, with its verification if it had one."""
        answer = self.run.pending_answer
        candidate = self.run.candidate(answer, actions.sources(self.run, answer))
        if verification:
            candidate.verdict, candidate.decision = verification.verdict, verification.verdict.decision
            candidate.unsupported = verification.unsupported
            candidate.citations = list(verification.citations)
            quoted_from = [each.url for each in verification.citations if each.found]
            candidate.sources = list(dict.fromkeys(quoted_from + candidate.sources))
        return self._add_candidate(candidate)

    def _add_candidate(self, candidate: Candidate) -> Candidate:
        run = self.run
        run.candidates.append(candidate)
        run.pending_answer = run.guess = run.explanation = run.missing = ""
        run.answers_without_spending += 1
        return candidate

    def _already_verified(self, answer: str) -> Candidate | None:
        """Find this answer among those that were verified on the same evidence.

        Nobody writes the same paragraphs twice, so after a confirmed explanation any other is a rewording.
        """
        for earlier in reversed(self.run.candidates):
            if earlier.verdict and earlier.evidence_count == len(self.run.retrieved):
                is_reworded = earlier.stands and not (is_short(answer) or is_short(earlier.answer))
                if is_reworded or canonical(answer) == canonical(earlier.answer):
                    return earlier
        return None

    def prompt(self, name: str) -> str:
        return self._deps.prompts.render(name)

    def reply(self, feedback: str) -> None:
        self._context.reply(feedback, self.session.budget)

    def _adopt_plan(self, plan: str) -> None:
        if plan and plan != self.run.plan:
            self._notify("plan", plan)
        self.run.plan = plan or self.run.plan or ""
        self.run.pending_plan = ""

    def _notify(self, kind: EventKind, text: str) -> None:
        if kind in ("call", "answer", "verdict"):
            self.run.trace.append(text if kind == "call" else f"{kind}: {text}")
        self._deps.notify(Event(self.run.session, kind, text))
