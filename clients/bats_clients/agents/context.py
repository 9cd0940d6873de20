"""What the agent's model is shown. Only the end of it changes from one turn to the next."""

from collections.abc import Iterator
from dataclasses import dataclass

from bats_clients.agents.state import DROPPED, Round, Run
from bats_clients.agents.strategy import Strategy
from bats_policies.block import defuse, quote, render_block
from bats_policies.budget import Budget
from bats_policies.prompts import Prompts
from bats_server.models.model import Message, Request

_TEMPERATURE = 0.7
_LESSONS_SHOWN = 20
_LONGEST_TRAJECTORY = 100_000


@dataclass(frozen=True)
class Context:
    question: str
    strategy: Strategy
    run: Run
    prompts: Prompts

    def block(self, budget: Budget) -> str:
        return render_block(budget) if self.strategy.tracks_budget else ""

    def opening(self, budget: Budget) -> str:
        return _joined(f"Question: {self.question}", self._lessons(), self._plan(), self.block(budget))

    def request(self, instruction: str = "") -> Request:
        """`instruction` names a prompt that takes the place of an ordinary turn."""
        parts = {"agent": True, "guideline": self.strategy.tracks_budget}
        parts |= dict.fromkeys(("planning", "replanning"), self.strategy.plans)
        system = _joined(*(self.prompts.render(name) for name, wanted in parts.items() if wanted))
        *earlier, last = Message("user", self.run.opening), *self._rounds()
        last = last._replace(text=_joined(last.text, instruction and self.prompts.render(instruction)))
        return Request((*earlier, last), system, temperature=_TEMPERATURE)

    def short_last_request(self, room: int) -> Request:
        """For when the whole context can no longer be paid for."""
        notes = quote(_joined(*self.run.lessons, self.trajectory()), room)
        parts = (
            f"Question: {self.question}",
            notes and f"Your notes:\n{notes}",
            self.prompts.render("final"),
        )
        return Request.of(_joined(*parts))

    def trajectory(self) -> str:
        text = _joined(*(message.text for message in self._rounds(for_the_agent=False)))
        return text[-_LONGEST_TRAJECTORY:]

    def _rounds(self, for_the_agent: bool = True) -> Iterator[Message]:
        rounds = self.run.rounds
        newest = next((each for each in reversed(rounds) if each.responses), None)
        for each in rounds:
            yield Message("assistant", each.turn or "…")
            reply = _responses(each, shown=self.strategy.keeps_responses or each is newest)
            tail = (self._plan() if each is rounds[-1] else "", each.block) if for_the_agent else ()
            yield Message("user", _joined(reply, each.feedback, *tail))

    def _lessons(self) -> str:
        return _joined(*(f"From earlier work:\n{quote(each)}" for each in self.run.lessons[-_LESSONS_SHOWN:]))

    def _plan(self) -> str:
        return f"The plan as it stands:\n{defuse(self.run.plan)}" if self.run.plan else ""


def _responses(round_: Round, shown: bool) -> str:
    texts = round_.responses if shown else [DROPPED][: len(round_.responses)]
    return "\n".join(f"<tool_response>\n{text}\n</tool_response>" for text in texts)


def _joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
