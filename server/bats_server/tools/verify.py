"""`verify`: checks an answer against the question and against what the session retrieved."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from anyio.to_thread import run_sync
from pydantic import Field

from bats_policies.block import quote, render_status
from bats_policies.limits import BROWSE, SEARCH
from bats_policies.selection import is_none
from bats_policies.verdict import UNREADABLE, Decision, Verdict, parse_verdict
from bats_server.errors import clip
from bats_server.ledger.records import Kind
from bats_server.metering.results import Reply
from bats_server.metering.tab import Tab
from bats_server.tools.evidence import Evidence, evidence_for
from bats_server.tools.plan import store_plan, stored_plan
from bats_server.tools.reasoning import Question, Reasoner, Text
from bats_server.tools.tool import Arguments, Tool

LONGEST_ANSWER = 2_000
_ROOM_FOR_A_MODEL, _ROOM_IN_A_RESULT = 80_000, 15_000


class VerifyArguments(Arguments):
    question: Question
    answer: Annotated[str, Field(min_length=1, max_length=LONGEST_ANSWER, description="The answer alone.")]
    trajectory: Text = Field("", description="How you got there. By default, this session's own log.")
    verdict: Text = Field("", description="Your own verdict as JSON, when this tool asked you for one.")


def verify_tool(reasoner: Reasoner) -> Tool[VerifyArguments]:
    description = (
        "Check an answer against the question's constraints and what was really retrieved. "
        "Decides SUCCESS, CONTINUE or PIVOT. Uses no search or browse units."
    )
    return Tool("verify", description, VerifyArguments, partial(_run, reasoner), is_slow=True)


async def _run(reasoner: Reasoner, arguments: VerifyArguments, tab: Tab) -> Reply:
    question, answer = arguments.question, arguments.answer
    given = reasoner.read(arguments.verdict, parse_verdict) if arguments.verdict.strip() else None
    evidence, plan = await evidence_for(tab, question, answer), await stored_plan(tab, question)
    trajectory = arguments.trajectory.strip() or await _from_the_log(tab, question)

    def prompt(room: int) -> str:
        room -= len(question) + len(answer)
        return reasoner.prompts.render(
            "verify",
            question=quote(question),
            answer=quote(answer),
            plan=quote(plan.render() if plan else "", room // 6),
            trajectory=quote(trajectory, room // 2),
            evidence=evidence.render(room // 3),
            budget=render_status(tab.budget),
        )

    async def decide() -> Reply:
        verdict = given or await reasoner.think(tab, prompt(_ROOM_FOR_A_MODEL), parse_verdict) or UNREADABLE
        if verdict.decision is Decision.SUCCESS and is_none(answer):
            verdict = replace(verdict, decision=Decision.PIVOT, justification="None is not an answer.")
        await tab.record(Kind.VERDICT, question, {"answer": answer, "verdict": verdict.to_json()})
        revised = plan
        if plan and verdict.decision is Decision.PIVOT:
            revised = plan.abandoned(clip(f'The path to "{clip(answer, 80)}": {verdict.justification}', 300))
            await store_plan(tab, question, revised)
        data = {
            "verdict": verdict.to_json(),
            "sources": list(evidence.sources),
            "plan": revised and revised.to_json(),
        }
        return Reply(_describe(verdict, evidence), data)

    if given or reasoner.model:
        return await reasoner.charged(tab, question, decide)
    return await reasoner.hand_over(tab, question, prompt(_ROOM_IN_A_RESULT), prompt(_ROOM_FOR_A_MODEL))


async def _from_the_log(tab: Tab, question: str) -> str:
    """The calls since the last attempt ended, or all of them if there has been none since."""
    verdicts = await tab.recall(Kind.VERDICT, question)
    start = max((v.at for v in verdicts if v.body["verdict"]["decision"] != Decision.CONTINUE), default=0)
    calls = [e for e in await run_sync(tab.ledger.log, tab.session) if e.tool in (SEARCH, BROWSE) and e.item]
    calls = [entry for entry in calls if entry.at > start] or calls
    return "\n".join(f"{e.tool}: {clip(e.item, 300)}{f' ({e.note})' if e.note else ''}" for e in calls)


def _describe(verdict: Verdict, evidence: Evidence) -> str:
    summary = verdict.trajectory_summary and f"Summary: {verdict.trajectory_summary}"
    found = evidence.warning or f"The answer appears in: {', '.join(evidence.sources[:5])}"
    return "\n\n".join(filter(None, (verdict.render(), summary, found)))
