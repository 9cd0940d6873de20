"""The BATS loop of one run: plan, act, verify, then continue or pivot. `solving.py` judges what runs find.

The strategy switches parts of it off. Each step changes `run` and is then saved, so the loop can be
entered again at any point.
"""

from bats_clients.agents import landing
from bats_clients.agents.moves import Moves
from bats_clients.agents.state import Stop
from bats_clients.agents.stopping import reason_to_stop
from bats_policies.block import quote
from bats_policies.verdict import Decision, Verdict
from bats_server.face.models import ServiceError, UnusableReplyError

ROUNDS_BEFORE_COMPRESSION = 10
SLIM_ROUNDS, SLIM_TOKENS = 50, 64_000


class Agent:
    def __init__(self, moves: Moves) -> None:
        self.moves = moves
        self.run = moves.run
        self.strategy = moves.strategy

    async def solve(self) -> None:
        await self.moves.look_at_the_budget()
        try:
            while not self.run.stop_reason:
                with self.moves.within_the_budget():
                    await self.step()
        except (UnusableReplyError, ServiceError) as failure:
            await landing.salvage(self.moves, failure)
            raise
        if not self.run.finished:
            await landing.wrap_up(self.moves)

    async def step(self) -> None:
        """What the model's last turn asked for comes first, and then its next turn."""
        run, moves = self.run, self.moves
        if run.pending_plan:
            await moves.plan()
        elif run.pending_calls:
            await moves.act()
        elif run.pending_answer:
            self.follow(await moves.verify())
        elif reason := reason_to_stop(run, self.strategy, moves.session.budget):
            run.stop_reason = reason
        elif self.strategy.plans and run.plan is None:
            await moves.plan()
        elif self.strategy.summarises and self.has_a_long_context:
            await moves.thinker.summarise()
        else:
            await moves.thinker.take_a_turn()

    def follow(self, verdict: Verdict | None) -> None:
        match verdict:
            case Verdict(decision=Decision.CONTINUE):
                self.stay_on_the_path(verdict)
            case Verdict(decision=Decision.PIVOT):
                self.start_again(verdict)
            case _:
                self.after_an_answer_that_stands(verdict)

    def stay_on_the_path(self, verdict: Verdict) -> None:
        if len(self.run.rounds) > ROUNDS_BEFORE_COMPRESSION and verdict.trajectory_summary:
            self.run.compress(verdict.trajectory_summary, keep=self.run.rounds[-1:])
        self.moves.reply(f"That answer is not confirmed yet. Stay on this path.\n{quote(verdict.render())}")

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
                self.moves.insist()
            case "stop":
                self.run.stop_reason = Stop.ANSWERED

    @property
    def has_a_long_context(self) -> bool:
        return len(self.run.rounds) >= SLIM_ROUNDS or self.run.context_tokens >= SLIM_TOKENS
