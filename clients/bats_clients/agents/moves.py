"""The single moves that the loop is made of, each with its bookkeeping."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import anyio

from bats_clients.agents import actions, holdback
from bats_clients.agents.context import Context
from bats_clients.agents.method import MethodTools, Verification
from bats_clients.agents.state import Candidate, Inquiry, Run, Stop
from bats_clients.agents.thinking import Thinker
from bats_clients.agents.workshop import Event, EventKind, Workshop
from bats_policies.verdict import Verdict
from bats_server.face.models import OverBudgetError, ServiceError

MOST_OUTAGES = 3


class OutageError(ServiceError):
    """Of the tools. The model can still be asked."""


class Moves:
    def __init__(self, shop: Workshop, inquiry: Inquiry, run: Run, save: Callable[[], None]) -> None:
        self.run = run
        self.save = save
        self.strategy = inquiry.strategy
        self.session = shop.session(run.session, run.limits)
        self._shop = shop
        self._inquiry = inquiry
        self._method = MethodTools(shop, self.session, inquiry.question)
        self._context = Context(inquiry.question, self.strategy, run, shop.prompts, shop.models["agent"])
        self.thinker = Thinker(run, self._context, self.session, self._tell)
        self._outages = 0

    @contextmanager
    def within_the_budget(self) -> Iterator[None]:
        """Around a step. One that cannot be afforded beside a last answer stops the run."""
        self.hold_back(for_the_answer=True)
        try:
            yield
        except OverBudgetError:
            self.run.stop_reason = Stop.BUDGET_SPENT
        finally:
            self.save()

    def hold_back(self, *, for_the_answer: bool) -> None:
        self.session.holdback = holdback.needed(
            self._shop, self._inquiry, self.run, self.session.budget, for_the_answer=for_the_answer
        )

    async def look_at_the_budget(self) -> None:
        await self.session.call("budget", {})

    async def plan(self) -> None:
        """Records the model's revision, or with none asks for a first plan."""
        self._adopt(await self._method.plan(self.run.pending_plan))

    async def act(self) -> None:
        self._tell("call", actions.describe(self.run.pending_calls[0]))
        # Its units are charged either way, so Ctrl-C waits for what they buy.
        with anyio.CancelScope(shield=True):
            result = await actions.carry_out(self.session, self.run)
        self._tell("response", result.text)
        self.reply("")
        self._outages = self._outages + 1 if actions.is_an_outage(result) else 0
        if self._outages >= MOST_OUTAGES:
            raise OutageError(result.text)
        if self._outages:
            self._tell("notice", result.text)
        if result.blocker and result.blocker.limit:
            self.run.stop_reason = Stop.BUDGET_SPENT

    async def verify(self) -> Verdict | None:
        """The pending answer becomes a candidate. None where the strategy has no verifier."""
        self._tell("answer", self.run.pending_answer)
        if not self.strategy.verifies:
            self.keep_the_answer()
            return None
        verification = await self._method.verify(self.run.pending_answer, self._context.trajectory())
        self._tell("verdict", verification.describe())
        self._adopt(verification.plan)
        self.keep_the_answer(verification)
        return verification.verdict

    def keep_the_answer(self, verification: Verification | None = None) -> None:
        run = self.run
        candidate = Candidate(answer=run.pending_answer, sources=actions.sources(run, run.pending_answer))
        if verification:
            candidate.decision = verification.verdict.decision
            candidate.unsupported = verification.unsupported
        run.candidates.append(candidate)
        run.pending_answer = run.guess = ""
        run.answers_without_spending += 1

    def reply(self, feedback: str) -> None:
        self._context.reply(feedback, self.session.budget)

    def insist(self) -> None:
        self.reply(self._shop.prompts.render("insist"))

    def _adopt(self, plan: str) -> None:
        if plan and plan != self.run.plan:
            self._tell("plan", plan)
        self.run.plan = plan or self.run.plan or ""
        self.run.pending_plan = ""

    def _tell(self, kind: EventKind, text: str) -> None:
        if kind in ("call", "answer", "verdict"):
            self.run.trace.append(text if kind == "call" else f"{kind}: {text}")
        self._shop.notify(Event(self.run.session, kind, text))
