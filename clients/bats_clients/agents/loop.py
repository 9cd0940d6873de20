"""The BATS loop. The strategy switches its parts off to give the agents that BATS is compared with.

Each step changes `run` and is then saved, so the loop can be entered again at any point.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from bats_clients.agents import actions, holdback
from bats_clients.agents.context import Context
from bats_clients.agents.method import MethodTools
from bats_clients.agents.state import Candidate, Inquiry, Round, Run, Stop
from bats_clients.agents.workshop import Event, EventKind, Workshop
from bats_policies.block import quote
from bats_policies.limits import BROWSE, SEARCH, TOTAL
from bats_policies.turns import parse_turn
from bats_policies.verdict import Decision, Verdict
from bats_server.ledger.entries import State
from bats_server.models.metered import OverBudgetError
from bats_server.net.retries import ServiceError

MOST_WASTED_TURNS = MOST_OUTAGES = 3
MOST_ANSWERS_WITHOUT_SPENDING, MOST_INSISTING = 2, 5
ROUNDS_BEFORE_COMPRESSION = 10
SLIM_ROUNDS, SLIM_TOKENS = 50, 64_000


class Agent:
    def __init__(self, shop: Workshop, inquiry: Inquiry, run: Run, save: Callable[[], None]) -> None:
        self.shop, self.run, self.save = shop, run, save
        self.question, self.strategy = inquiry.question, inquiry.strategy
        self.model = shop.models["agent"]
        self.session = shop.session(run.session, run.limits)
        self.method = MethodTools(shop, self.session, self.question)
        self.context = Context(self.question, self.strategy, run, shop.prompts)
        self.outages = 0

    async def solve(self) -> None:
        run = self.run
        await self.session.call("budget", {})
        while not run.stop_reason:
            self.hold_back(for_the_answer=True)
            try:
                await self.step()
            except OverBudgetError:
                run.stop_reason = Stop.BUDGET_SPENT
            finally:
                self.save()
        if not run.finished:
            await self.wrap_up()

    async def step(self) -> None:
        run = self.run
        if run.pending_plan:
            self.adopt(await self.method.plan(run.pending_plan))
        elif run.pending_calls:
            await self.act()
        elif run.pending_answer:
            self.follow(await self.weigh())
        elif reason := self.reason_to_stop():
            run.stop_reason = reason
        elif self.strategy.plans and run.plan is None:
            self.adopt(await self.method.plan())
        elif self.strategy.summarises and (
            len(run.rounds) >= SLIM_ROUNDS or run.context_tokens >= SLIM_TOKENS
        ):
            await self.summarise()
        else:
            await self.think()

    def reason_to_stop(self) -> Stop | None:
        run = self.run
        # A tool whose limit is 0 was never on offer, so it is not what ends the run.
        units = [g for g in self.session.budget.gauges if g.key in (SEARCH, BROWSE, TOTAL) and g.limit]
        usual_steps = 20 + 2 * sum(g.limit for g in units if not g.period) if units else 200
        idle = run.answers_without_spending >= MOST_ANSWERS_WITHOUT_SPENDING
        if self.strategy.after_answer == "insist":
            idle = run.turns_without_spending >= MOST_INSISTING
        reasons = {
            Stop.BUDGET_SPENT: any(not gauge.remaining for gauge in units),
            Stop.STALLED: run.wasted_turns >= MOST_WASTED_TURNS,
            Stop.NOTHING_SPENT: idle,
            Stop.STEP_CAP: run.steps >= (self.strategy.max_steps or usual_steps),
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    async def think(self) -> None:
        run = self.run
        run.opening = run.opening or self.context.opening(self.session.budget)
        self.tell("thinking")
        reply = await self.model.generate(self.session, "agent", request := self.context.request())
        turn = parse_turn(reply.text, cut_off=reply.cut_off)
        run.context_tokens = reply.usage.total if reply.usage else self.model.input_bound(request) // 4
        run.pending_calls, run.pending_answer = actions.valid_calls(turn), turn.answer
        run.pending_plan = turn.plan if self.strategy.plans else ""
        run.steps += 1
        run.turns_without_spending += 1
        run.wasted_turns = 0 if turn.answer else run.wasted_turns + 1  # Until a call proves valid.
        run.rounds.append(Round(turn=turn.text))
        if not (run.pending_calls or turn.answer):
            self.reply(self.shop.prompts.render("nudge"))

    async def act(self) -> None:
        run = self.run
        self.tell("call", actions.describe(run.pending_calls[0]))
        result = await actions.carry_out(self.session, run)
        self.reply("")
        states = {item["state"] for item in actions.items(result)}
        if states & {State.DONE, State.CANCELLED, State.FAILED}:
            run.wasted_turns = 0
        if any(item["units"] for item in actions.items(result)):
            run.turns_without_spending = run.answers_without_spending = 0
        self.outages = self.outages + 1 if states == {State.FAILED} else 0
        if self.outages >= MOST_OUTAGES:
            raise ServiceError(result.text)
        if result.blocker and result.blocker.limit:
            run.stop_reason = Stop.BUDGET_SPENT

    async def weigh(self) -> Verdict | None:
        answer, verdict = self.run.pending_answer, None
        self.tell("answer", answer)
        if self.strategy.verifies:
            verdict, plan = await self.method.verify(answer, self.context.trajectory())
            self.tell("verdict", f"{verdict.decision}. {verdict.justification}")
            self.adopt(plan)
        self.keep(verdict)
        return verdict

    def follow(self, verdict: Verdict | None) -> None:
        run, then = self.run, self.strategy.after_answer
        lesson = (
            verdict
            and f"Answer: {run.candidates[-1].answer}\n{verdict.trajectory_summary}\n{verdict.render()}"
        )
        if verdict and lesson and verdict.decision is Decision.CONTINUE:
            if len(run.rounds) > ROUNDS_BEFORE_COMPRESSION and verdict.trajectory_summary:
                self.compress(verdict.trajectory_summary, keep=run.rounds[-1:])
            self.reply(f"That answer is not confirmed yet. Stay on this path.\n{quote(verdict.render())}")
        elif (verdict and verdict.decision is Decision.PIVOT) or then == "restart":
            self.compress(lesson or "", keep=[])
            run.pages_read = []
        elif then == "forget":
            run.lessons, run.rounds, run.pages_read, run.opening = [], [], [], ""
        elif then == "insist":
            self.reply(self.shop.prompts.render("insist"))
        else:
            run.stop_reason = Stop.ANSWERED

    async def summarise(self) -> None:
        summary = await self.model.generate(self.session, "agent", self.context.request("summarise"))
        if summary.text:
            self.run.lessons.clear()  # It sums those up too.
        self.compress(summary.text or quote(self.context.trajectory(), 4000), keep=[])

    async def wrap_up(self) -> None:
        """One last turn without tools, unless an answer already has everything found behind it."""
        run = self.run
        self.hold_back(for_the_answer=False)
        has_news = not run.candidates or (run.rounds and not run.answers_without_spending)
        with suppress(OverBudgetError):
            if has_news and not run.pending_answer:
                run.pending_answer = await self.last_guess()
                self.save()
            if run.pending_answer:
                await self.weigh()
        if run.pending_answer:
            self.keep(None)
        run.finished = True
        self.save()

    async def last_guess(self) -> str:
        self.tell("thinking")
        self.run.opening = self.run.opening or self.context.opening(self.session.budget)
        requests = [
            self.context.request("final"),
            *map(self.context.short_last_request, (20_000, 6000, 2500, 600)),
        ]
        for request in requests:
            if await self.model.can_afford(self.session, request, holdback.CLOSING_OUTPUT):
                break
        reply = await self.model.generate(self.session, "agent", request)
        return parse_turn(reply.text, cut_off=reply.cut_off).answer

    def hold_back(self, *, for_the_answer: bool) -> None:
        budget, kept = self.session.budget, Counter[str]()
        standing = sum(each.decision in (None, Decision.SUCCESS) for each in self.run.candidates)
        if for_the_answer:
            kept += holdback.for_the_answer(self.model, self.question, budget)
        if self.strategy.after_answer in ("restart", "forget") and standing:  # One answer needs no judge.
            kept += holdback.for_the_judge(self.shop.models["judge"], self.question, budget, standing + 1)
        self.session.kept = kept

    def keep(self, verdict: Verdict | None) -> None:
        run, answer = self.run, self.run.pending_answer
        decision = verdict.decision if verdict else None
        run.candidates.append(
            Candidate(answer=answer, decision=decision, sources=actions.sources(run, answer))
        )
        run.pending_answer = ""
        run.answers_without_spending += 1

    def compress(self, summary: str, keep: list[Round]) -> None:
        self.run.lessons.append(summary)
        self.run.rounds, self.run.opening, self.run.context_tokens = keep, "", 0

    def adopt(self, plan: str) -> None:
        if plan and plan != self.run.plan:
            self.tell("plan", plan)
        self.run.plan, self.run.pending_plan = plan or self.run.plan or "", ""

    def reply(self, feedback: str) -> None:
        self.run.rounds[-1].feedback, self.run.rounds[-1].block = (
            feedback,
            self.context.block(self.session.budget),
        )

    def tell(self, kind: EventKind, text: str = "") -> None:
        if kind in ("call", "answer", "verdict"):
            self.run.trace.append(text if kind == "call" else f"{kind}: {text}")
        self.shop.notify(Event(self.run.session, kind, text))
