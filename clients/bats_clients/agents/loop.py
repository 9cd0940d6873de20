"""The BATS loop: plan, act, verify, then continue or pivot. The strategy switches parts of it off.

Each step changes `run` and is then saved, so the loop can be entered again at any point.
"""

from collections.abc import Callable
from contextlib import suppress

import anyio

from bats_clients.agents import actions, holdback
from bats_clients.agents.context import Context
from bats_clients.agents.method import MethodTools, Verification
from bats_clients.agents.state import Candidate, Inquiry, Run, Stop
from bats_clients.agents.stopping import reason_to_stop
from bats_clients.agents.thinking import Thinker
from bats_clients.agents.workshop import Event, EventKind, Workshop
from bats_policies.block import quote
from bats_policies.verdict import Decision, Verdict
from bats_server.face.errors import BatsError
from bats_server.face.models import OverBudgetError, ServiceError, UnusableReplyError

MOST_OUTAGES = 3
ROUNDS_BEFORE_COMPRESSION = 10
SLIM_ROUNDS, SLIM_TOKENS = 50, 64_000


class OutageError(ServiceError):
    """Of the tools. The model can still be asked."""


class Agent:
    def __init__(self, shop: Workshop, inquiry: Inquiry, run: Run, save: Callable[[], None]) -> None:
        self.shop, self.inquiry, self.run, self.save = shop, inquiry, run, save
        self.strategy = inquiry.strategy
        self.session = shop.session(run.session, run.limits)
        self.method = MethodTools(shop, self.session, inquiry.question)
        self.context = Context(inquiry.question, self.strategy, run, shop.prompts, shop.models["agent"])
        self.thinker = Thinker(run, self.context, self.session, self.tell)
        self.outages = 0

    async def solve(self) -> None:
        await self.session.call("budget", {})
        try:
            while not self.run.stop_reason:
                await self.step()
        except (UnusableReplyError, ServiceError) as failure:
            await self.salvage(failure)
            raise
        if not self.run.finished:
            await self.wrap_up()

    async def step(self) -> None:
        run = self.run
        self.hold_back(for_the_answer=True)
        try:
            if run.pending_plan:
                self.adopt(await self.method.plan(run.pending_plan))
            elif run.pending_calls:
                await self.act()
            elif run.pending_answer:
                self.follow(await self.verify())
            elif reason := reason_to_stop(run, self.strategy, self.session.budget):
                run.stop_reason = reason
            elif self.strategy.plans and run.plan is None:
                self.adopt(await self.method.plan())
            elif self.strategy.summarises and self.has_a_long_context:
                await self.thinker.summarise()
            else:
                await self.thinker.take_a_turn()
        except OverBudgetError:
            run.stop_reason = Stop.BUDGET_SPENT
        finally:
            self.save()

    @property
    def has_a_long_context(self) -> bool:
        return len(self.run.rounds) >= SLIM_ROUNDS or self.run.context_tokens >= SLIM_TOKENS

    def adopt(self, plan: str) -> None:
        if plan and plan != self.run.plan:
            self.tell("plan", plan)
        self.run.plan = plan or self.run.plan or ""
        self.run.pending_plan = ""

    async def act(self) -> None:
        self.tell("call", actions.describe(self.run.pending_calls[0]))
        # Its units are charged either way, so Ctrl-C waits for what they buy.
        with anyio.CancelScope(shield=True):
            result = await actions.carry_out(self.session, self.run)
        self.tell("response", result.text)
        self.reply("")
        self.outages = self.outages + 1 if actions.is_an_outage(result) else 0
        if self.outages >= MOST_OUTAGES:
            raise OutageError(result.text)
        if self.outages:
            self.tell("notice", result.text)
        if result.blocker and result.blocker.limit:
            self.run.stop_reason = Stop.BUDGET_SPENT

    async def verify(self) -> Verdict | None:
        """The pending answer becomes a candidate. None where the strategy has no verifier."""
        self.tell("answer", self.run.pending_answer)
        if not self.strategy.verifies:
            self.keep(None)
            return None
        verification = await self.method.verify(self.run.pending_answer, self.context.trajectory())
        self.tell("verdict", verification.describe())
        self.adopt(verification.plan)
        self.keep(verification)
        return verification.verdict

    def follow(self, verdict: Verdict | None) -> None:
        if verdict and verdict.decision is Decision.CONTINUE:
            self.stay_on_the_path(verdict)
        elif verdict and verdict.decision is Decision.PIVOT:
            self.start_again(verdict)
        else:
            self.after_an_answer_that_stands(verdict)

    def stay_on_the_path(self, verdict: Verdict) -> None:
        if len(self.run.rounds) > ROUNDS_BEFORE_COMPRESSION and verdict.trajectory_summary:
            self.run.compress(verdict.trajectory_summary, keep=self.run.rounds[-1:])
        self.reply(f"That answer is not confirmed yet. Stay on this path.\n{quote(verdict.render())}")

    def start_again(self, verdict: Verdict | None) -> None:
        findings = (verdict.trajectory_summary, verdict.render()) if verdict else ()
        self.run.compress("\n".join([f"Answer: {self.run.candidates[-1].answer}", *findings]), keep=[])
        self.run.pages_read = []

    def after_an_answer_that_stands(self, verdict: Verdict | None) -> None:
        match self.strategy.after_answer:
            case "restart":
                self.start_again(verdict)
            case "forget":
                self.run.forget()
            case "insist":
                self.reply(self.shop.prompts.render("insist"))
            case "stop":
                self.run.stop_reason = Stop.ANSWERED

    async def wrap_up(self) -> None:
        """One last turn without tools, whose guess is verified if the budget allows."""
        run = self.run
        self.hold_back(for_the_answer=False)
        bearable = (OverBudgetError, UnusableReplyError) if run.candidates else (OverBudgetError,)
        with suppress(*bearable):
            if run.has_unweighed_evidence and not run.pending_answer:
                run.pending_answer = await self.thinker.last_guess()
                self.save()
            if run.pending_answer:
                await self.verify()
        if run.pending_answer:
            self.keep(None)
        run.finished = True
        self.save()

    async def salvage(self, failure: BatsError) -> None:
        """A run that is cut short still gets a guess from what it has paid for."""
        run = self.run
        model_is_down = isinstance(failure, ServiceError) and failure.retry
        is_worth_asking = isinstance(failure, OutageError) or (run.has_evidence and not model_is_down)
        if is_worth_asking and run.has_unweighed_evidence and not run.pending_answer:
            self.hold_back(for_the_answer=False)
            with suppress(BatsError):
                run.guess = await self.thinker.short_guess() or run.guess
                self.save()

    def keep(self, verification: Verification | None) -> None:
        run = self.run
        candidate = Candidate(answer=run.pending_answer, sources=actions.sources(run, run.pending_answer))
        if verification:
            candidate.decision = verification.verdict.decision
            candidate.unsupported = verification.unsupported
        run.candidates.append(candidate)
        run.pending_answer = run.guess = ""
        run.answers_without_spending += 1

    def hold_back(self, *, for_the_answer: bool) -> None:
        self.session.kept = holdback.needed(
            self.shop, self.inquiry, self.run, self.session.budget, for_the_answer=for_the_answer
        )

    def reply(self, feedback: str) -> None:
        self.context.reply(feedback, self.session.budget)

    def tell(self, kind: EventKind, text: str) -> None:
        if kind in ("call", "answer", "verdict"):
            self.run.trace.append(text if kind == "call" else f"{kind}: {text}")
        self.shop.notify(Event(self.run.session, kind, text))
