"""The BATS loop of one run: plan, act, verify, then continue or pivot. `solving.py` judges what runs find.

The strategy switches parts of it off. Each step changes `run` and is then saved, so the loop can be
entered again at any point.
"""

from bats_clients.agents import ending
from bats_clients.agents.state import Candidate, StopReason
from bats_clients.agents.steps import AgentSteps
from bats_clients.agents.stopping import reason_to_stop
from bats_policies.block import defuse, quote
from bats_policies.budget import Level
from bats_policies.selection import is_none
from bats_policies.verdict import Decision, Verdict
from bats_server.errors import clip
from bats_server.models.asking import UnusableReplyError
from bats_server.net.retries import ServiceError

ROUNDS_BEFORE_COMPRESSION = 10
SLIM_ROUNDS, SLIM_TOKENS = 50, 64_000
_MAX_ADVICE_CHARS = 4000


class Agent:
    """Drives one run, by choosing its next step and what follows each verdict."""

    def __init__(self, steps: AgentSteps) -> None:
        self.steps = steps
        self.run = steps.run
        self.strategy = steps.strategy

    async def solve(self) -> None:
        """Take steps until the run has a reason to stop, and then wrap it up."""
        await self.steps.refresh_budget()
        try:
            while not self.run.stop_reason:
                with self.steps.within_the_budget():
                    await self.step()
        except (UnusableReplyError, ServiceError) as failure:
            await ending.salvage(self.steps, failure)
            raise
        if not self.run.finished:
            await ending.wrap_up(self.steps)

    async def step(self) -> None:
        """Take one step: whatever the model's last turn left pending, or else its next turn."""
        run, steps = self.run, self.steps
        if run.pending_plan:
            await steps.plan()
        elif run.pending_calls:
            await steps.act()
        elif run.pending_answer:
            steps.refuse_a_guess_made_in_an_outage()
            self.follow(await steps.verify())
        elif reason := reason_to_stop(run, self.strategy, steps.session.budget):
            run.stop_reason = reason
        elif self.strategy.plans and run.plan is None:
            await steps.plan()
        elif self.strategy.summarises and self.has_a_long_context:
            await steps.caller.summarise()
        else:
            await steps.caller.take_a_turn()

    def follow(self, candidate: Candidate) -> None:
        """Decide how the run goes on after an answer and its verdict."""
        match candidate.verdict:
            case Verdict(decision=Decision.CONTINUE) as verdict:
                self.stay_on_the_path(verdict)
            case Verdict(decision=Decision.PIVOT) as verdict:
                self.start_again(candidate, _append_advice(self.steps.prompt("after_pivot"), verdict))
            case None if is_none(candidate.answer) and self.strategy.after_answer == "restart":
                self.after_finding_nothing()
            case _:
                self.after_an_answer_that_stands(candidate)

    def stay_on_the_path(self, verdict: Verdict) -> None:
        """Give the model the verifier's feedback, after compressing a long attempt."""
        if len(self.run.rounds) > ROUNDS_BEFORE_COMPRESSION and verdict.trajectory_summary:
            self.run.compress(verdict.trajectory_summary, keep=self.run.rounds[-1:])
        instruction = _append_advice(self.steps.prompt("after_continue"), verdict)
        self.steps.reply(f"{quote(verdict.render(with_details=False))}\n\n{instruction}")

    def start_again(self, candidate: Candidate, instruction: str) -> None:
        """Begin a new attempt, which keeps only a summary of this one."""
        findings = [f"Answer: {candidate.answer}"]
        if verdict := candidate.verdict:
            findings += [verdict.trajectory_summary, verdict.render(with_details=False)]
        self.run.compress("\n".join(findings), keep=[])
        self.run.instruction, self.run.pages_read = instruction, []

    def after_finding_nothing(self) -> None:
        """Accept that the sources do not say, after one reminder if much of the budget is left."""
        earlier = self.run.candidates[:-1]
        has_much_left = self.steps.session.budget.level in (Level.HIGH, Level.MEDIUM)
        if has_much_left and not any(each.stands for each in earlier):
            self.steps.reply(self.steps.prompt("look_further"))
        else:
            self.run.stop_reason = StopReason.ANSWERED

    def after_an_answer_that_stands(self, candidate: Candidate) -> None:
        match self.strategy.after_answer:
            case "restart":
                self.start_again(candidate, self.steps.prompt("next_attempt"))
            case "forget":
                self.run.forget()
            case "insist":
                self.steps.reply(self.steps.prompt("insist"))
            case "stop":
                self.run.stop_reason = StopReason.ANSWERED

    @property
    def has_a_long_context(self) -> bool:
        return len(self.run.rounds) >= SLIM_ROUNDS or self.run.context_tokens >= SLIM_TOKENS


def _append_advice(instruction: str, verdict: Verdict) -> str:
    """Add the verifier's advice. It is meant to be followed, so it is not quoted as outside text."""
    advice = defuse(clip(verdict.details or verdict.reason, _MAX_ADVICE_CHARS))
    return f"{instruction} The verifier says: {advice}" if advice else instruction
