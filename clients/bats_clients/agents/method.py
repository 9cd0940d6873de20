"""The server's plan, verify and judge. When one hands back a prompt, our own model carries it out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from bats_clients.agents.remote import RemoteSession, Result
from bats_clients.agents.workshop import Workshop
from bats_policies.checklist import parse_checklist
from bats_policies.selection import ballot, parse_choice
from bats_policies.verdict import UNREADABLE, Verdict, parse_verdict, verdict_from_json
from bats_server.models.metered import OverBudgetError, UnusableReplyError
from bats_server.net.retries import ServiceError
from bats_server.tools.verify import LONGEST_ANSWER


@dataclass(frozen=True)
class MethodTools:
    shop: Workshop
    session: RemoteSession
    question: str

    async def plan(self, checklist: str = "") -> str:
        """The plan as it now stands. Empty when there is no usable one, which never stops a run."""
        with suppress(OverBudgetError, UnusableReplyError):
            return _checklist(await self._call("plan", {"checklist": checklist}, parse_checklist))
        return ""

    async def verify(self, answer: str, trajectory: str) -> tuple[Verdict, str]:
        """The verdict, and the plan after it."""
        arguments = {"answer": answer[:LONGEST_ANSWER], "trajectory": trajectory}
        try:
            result = await self._call("verify", arguments, parse_verdict)
        except UnusableReplyError:
            return UNREADABLE, ""
        if result.is_error:
            raise ServiceError(result.text)
        return verdict_from_json(result.data["verdict"]), _checklist(result)

    async def judge(self, answers: list[str], method: str) -> str | None:
        """None when no choice could be had."""
        parse = partial(parse_choice, lettered=ballot(answers))
        with suppress(OverBudgetError, UnusableReplyError, ServiceError):
            result = await self._call("judge", {"candidates": answers, "method": method}, parse)
            return None if result.is_error else str(result.data["choice"]["answer"])
        return None

    async def _call(self, tool: str, arguments: dict[str, Any], check: Callable[[str], object]) -> Result:
        def checked(reply: str) -> str:
            check(reply)
            return reply

        arguments = {"question": self.question, **arguments}
        result = await self.session.call(tool, arguments)
        if result.data.get("guided"):
            model, prompt = self.shop.models[tool], result.data["prompt"]
            work = await model.ask(self.session, tool, prompt, checked, self.shop.prompts)
            result = await self.session.call(tool, arguments | {result.data["argument"]: work})
        if result.blocker:
            self.session.pause_if_shared(result.blocker)
            raise OverBudgetError(result.text)
        return result


def _checklist(result: Result) -> str:
    return str((result.data.get("plan") or {}).get("checklist", ""))
