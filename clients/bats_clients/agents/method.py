"""The server's plan, verify and judge. When one hands back a prompt, our own model carries it out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from bats_clients.agents.deps import AgentDeps, Event
from bats_clients.agents.remote import RemoteSession, ToolReply
from bats_policies.checklist import parse_checklist
from bats_policies.selection import ballot, parse_choice
from bats_policies.verdict import Citation, Verdict, parse_verdict, unreadable, verdict_from_json
from bats_server.models.asking import Fault, UnusableReplyError, ask
from bats_server.models.metered import OverBudgetError
from bats_server.net.retries import ServiceError


@dataclass(frozen=True)
class Verification:
    """What the server's `verify` returned for an answer."""

    verdict: Verdict
    plan: str = ""
    """The plan's checklist after the verdict."""
    unsupported: bool = False
    citations: tuple[Citation, ...] = ()

    def describe(self) -> str:
        mark = " (unsupported)" if self.unsupported else ""
        return f"{self.verdict.decision}{mark}. {self.verdict.justification}"


@dataclass(frozen=True)
class MethodTools:
    """Calls the server's plan, verify and judge tools for one question."""

    deps: AgentDeps
    session: RemoteSession
    question: str

    async def plan(self, checklist: str = "") -> str:
        """Store a revised checklist, or ask for a plan, and return the current one.

        It is empty when there is no usable plan, which never stops a run.
        """
        with suppress(OverBudgetError, UnusableReplyError):
            return _checklist(await self._call("plan", {"checklist": checklist}, parse_checklist))
        return ""

    async def verify(self, answer: str, trajectory: str) -> Verification:
        arguments = {"answer": answer, "trajectory": trajectory}
        try:
            result = await self._call("verify", arguments, parse_verdict)
        except UnusableReplyError as error:
            if error.fault is Fault.REFUSED:  # It would refuse the next answer to this question too.
                raise
            return Verification(unreadable(str(error)))
        if result.is_error:
            raise ServiceError(result.text)
        verdict = verdict_from_json(result.data["verdict"])
        citations = tuple(Citation(**each) for each in result.data.get("citations", ()))
        return Verification(verdict, _checklist(result), result.data.get("unsupported", False), citations)

    async def judge(self, answers: list[str], method: str) -> str | None:
        """Return the answer that the judge chose, or None when no choice could be had."""
        parse = partial(parse_choice, lettered=ballot(answers))
        with suppress(OverBudgetError, UnusableReplyError, ServiceError):
            result = await self._call("judge", {"candidates": answers, "method": method}, parse)
            return None if result.is_error else str(result.data["choice"]["answer"])
        return None

    async def _call(self, tool: str, arguments: dict[str, Any], check: Callable[[str], object]) -> ToolReply:
        """Call a tool, and carry out any prompt that it hands back. Raises `OverBudgetError` if refused."""
        arguments = {"question": self.question, **arguments}
        self.deps.notify(Event(self.session.name, "waiting", f"the server's {tool}"))
        result = await self.session.call(tool, arguments)

        async def hand_in(asked: ToolReply) -> ToolReply:
            work = await self._answer_prompt(tool, asked.data["prompt"], check)
            return await self.session.call(tool, arguments | {asked.data["argument"]: work})

        if result.data.get("guided"):
            result = await hand_in(result)
        if result.data.get("sent_back"):
            self.deps.notify(Event(self.session.name, "notice", "a quotation is not in the retrieved text"))
            with suppress(OverBudgetError, UnusableReplyError):  # The answer then stays unconfirmed.
                result = await hand_in(result)
        if result.blocker:
            self.session.pause_if_shared(result.blocker)
            raise OverBudgetError(result.text)
        return result

    async def _answer_prompt(self, tool: str, prompt: str, check: Callable[[str], object]) -> str:
        """Have our own model answer a tool's prompt, with a reply that `check` accepts."""

        def checked(reply: str) -> str:
            check(reply)
            return reply

        model = self.deps.models[tool]
        self.deps.notify(Event(self.session.name, "waiting", f"{model.name} to {tool}"))
        try:
            return await ask(model, self.session, tool, prompt, checked, self.deps.prompts)
        except UnusableReplyError as error:
            self.deps.notify(Event(self.session.name, "notice", f"{tool}: {error}"))
            raise


def _checklist(result: ToolReply) -> str:
    return str((result.data.get("plan") or {}).get("checklist", ""))
