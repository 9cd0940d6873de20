"""What plan, verify and judge share: the thinking is a server model's, or it is handed to the caller."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from pydantic import BeforeValidator, Field

from bats_policies.prompts import Prompts
from bats_server.errors import CallError, ConfigError
from bats_server.ledger.entries import Entry
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import Reply
from bats_server.metering.spending import Outcome, spend_one
from bats_server.models.asking import ask
from bats_server.models.metered import MeteredModel, OverBudgetError
from bats_server.net.retries import ServiceError

T = TypeVar("T")


def _as_text(value: object) -> object:
    """Coerce an argument to text. Hosts pass a model's JSON as an object, and a checklist as a list."""
    if isinstance(value, list) and all(isinstance(line, str) for line in value):
        return "\n".join(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


Text = Annotated[str, Field(max_length=500_000), BeforeValidator(_as_text)]


@dataclass(frozen=True)
class Reasoner:
    """Gets the thinking of one tool done: by the server's model if it has one, or else by the caller."""

    tool: str
    argument: str
    """The name of the argument in which the caller sends its own work back."""
    model: MeteredModel | None
    prompts: Prompts
    timeout_seconds: float
    """The timeout for one call."""

    async def charged(
        self, session: LedgerSession, question: str, work: Callable[[], Awaitable[Reply]]
    ) -> Reply:
        """Run `work` as one metered call, and turn a provider's failure or a refusal into an error reply.

        A result counts one unit under the tool's own name, which has no limit unless one is set.
        """

        async def run(entry: Entry) -> Outcome[Reply]:
            try:
                return Outcome(entry.done(), await work())
            except (ServiceError, OverBudgetError, ConfigError) as error:
                return Outcome(entry.failed(str(error), maybe_billed=False))

        outcome = await spend_one(session, Entry(self.tool, question, units=1), run, self.timeout_seconds)
        failure = f"{self.tool} gave no result: {outcome.entry.note}. Go on without it."
        return outcome.value or Reply(failure, is_error=True)

    async def hand_over(
        self, session: LedgerSession, question: str, prompt: str, whole_prompt: str = ""
    ) -> Reply:
        """Return a reply that asks the caller to carry out `prompt` itself.

        `whole_prompt` is given to programs, where `prompt` had to be cut to fit a result.
        """

        async def task() -> Reply:
            # A ledger that keeps no text remembers nothing of this call.
            others = "" if session.ledger.keeps_text else ", beside the same arguments"
            closing = f"Do not end your turn with it: call {self.tool} with it in `{self.argument}`{others}."
            data = {"guided": True, "argument": self.argument, "prompt": whole_prompt or prompt}
            return Reply(f"Do this yourself.\n\n{prompt}\n\n{closing}", data)

        # It is free, but the caller should not do work that will then be refused.
        return await (
            self.charged(session, question, task) if session.budget.blocker({self.tool: 1}) else task()
        )

    def read(self, written: str, parse: Callable[[str], T]) -> T:
        """Parse the caller's own work. Raises `CallError`, which asks for it again."""
        try:
            return parse(written)
        except ValueError as error:
            raise CallError(f"`{self.argument}` was not stored: {error}. Send it again.") from None

    async def think(self, session: LedgerSession, prompt: str, parse: Callable[[str], T]) -> T:
        """Ask the server's model, and return its parsed reply. Raises `UnusableReplyError`."""
        assert self.model is not None
        return await ask(self.model, session, self.tool, prompt, parse, self.prompts)
