"""`verify`: checks an answer against the question and against what the session retrieved."""

from dataclasses import dataclass, replace
from functools import partial

from anyio.to_thread import run_sync
from pydantic import Field

from bats_policies.block import quote, render_status
from bats_policies.budget import Budget
from bats_policies.limits import BROWSE, SEARCH
from bats_policies.plan import Plan
from bats_policies.prompts import Prompts
from bats_policies.selection import canonical, is_none
from bats_policies.verdict import Decision, Verdict, parse_verdict, unreadable
from bats_server.errors import CallError, clip
from bats_server.ledger.records import Kind
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import Reply
from bats_server.models.asking import UnusableReplyError
from bats_server.tools.evidence import Evidence, evidence_for
from bats_server.tools.plan import store_plan, stored_plan
from bats_server.tools.questions import Question, Written, question_of
from bats_server.tools.reasoning import Reasoner, Text
from bats_server.tools.tool import Arguments, Tool

LONGEST_ANSWER = 2_000
_GUIDED_PROMPT = 7_500
"""With its lead and the block, a result of at most 8,000 characters."""
_LEAST_EVIDENCE = 3_000


class VerifyArguments(Arguments):
    question: Written = ""
    answer: str = Field("", max_length=LONGEST_ANSWER, description="The answer alone.")
    trajectory: Text = Field("", description="How you got there. By default, this session's own log.")
    verdict: Text = Field("", description="Your own verdict as JSON, when this tool asked you for one.")


def verify_tool(reasoner: Reasoner) -> Tool[VerifyArguments]:
    description = (
        "Check an answer against the question's constraints and what was really retrieved. "
        "Decides SUCCESS, CONTINUE or PIVOT. Uses no search or browse units."
    )
    return Tool("verify", description, VerifyArguments, partial(_run, reasoner), is_slow=True)


@dataclass(frozen=True)
class _Case:
    question: Question
    answer: str
    plan: Plan | None
    trajectory: str
    evidence: Evidence

    def prompt_for_a_model(self, prompts: Prompts, budget: Budget) -> str:
        return self._prompt(
            prompts,
            budget,
            plan=quote(self.plan.render() if self.plan else "", 13_000),
            trajectory=quote(self.trajectory, 40_000),
            evidence=self.evidence.render(10_000),
            handover=prompts.render("verify_handover"),
        )

    def prompt_for_the_caller(self, prompts: Prompts, budget: Budget) -> str:
        """The caller wrote the plan and made the calls, so the room goes to the evidence."""
        trajectory = quote(self.trajectory, 800)
        around = partial(self._prompt, prompts, budget, plan="(yours)", trajectory=trajectory, handover="")
        room = _GUIDED_PROMPT - len(around(evidence=""))
        return around(evidence=self.evidence.render(max(room, _LEAST_EVIDENCE)))

    def _prompt(self, prompts: Prompts, budget: Budget, **parts: str) -> str:
        question, answer = quote(self.question.text), quote(self.answer)
        return prompts.render(
            "verify", question=question, answer=answer, budget=render_status(budget), **parts
        )


async def _run(reasoner: Reasoner, arguments: VerifyArguments, session: LedgerSession) -> Reply:
    given = reasoner.read(arguments.verdict, parse_verdict) if arguments.verdict.strip() else None
    case = await _case_of(arguments, session)
    prompt = case.prompt_for_a_model(reasoner.prompts, session.budget)

    async def decide() -> Reply:
        try:
            verdict = given or await reasoner.think(session, prompt, parse_verdict)
        except UnusableReplyError as error:
            verdict = unreadable(str(error))
        if verdict.decision is Decision.SUCCESS and is_none(case.answer):
            verdict = replace(verdict, decision=Decision.PIVOT, justification="None is not an answer.")
        text = _describe(verdict, case.evidence, reasoner.prompts, is_the_callers=given is not None)
        return Reply(text, await _store(session, case, verdict))

    if given or reasoner.model:
        return await reasoner.charged(session, case.question.text, decide)
    await session.record(Kind.PROPOSAL, case.question.key, {"answer": case.answer})
    short_prompt = case.prompt_for_the_caller(reasoner.prompts, session.budget)
    return await reasoner.hand_over(session, case.question.text, short_prompt, prompt)


async def _case_of(arguments: VerifyArguments, session: LedgerSession) -> _Case:
    question, answer = await question_of(session, arguments.question), arguments.answer.strip()
    if not answer and arguments.verdict.strip():
        answer = await _awaiting_a_verdict(session, question)
    if not answer:
        raise CallError("Give the `answer` to check (not charged).")
    trajectory = arguments.trajectory.strip() or await _from_the_log(session, question)
    evidence = await evidence_for(session, question.text, answer, trajectory)
    return _Case(question, answer, await stored_plan(session, question.key), trajectory, evidence)


async def _awaiting_a_verdict(session: LedgerSession, question: Question) -> str:
    """A verdict must never land on another answer than the one that it is about."""
    verdicts = await session.recall(Kind.VERDICT, question.key)
    decided_at = {canonical(each.body["answer"]): each.at for each in verdicts}
    waiting = {
        canonical(answer := proposal.body["answer"]): answer
        for proposal in await session.recall(Kind.PROPOSAL, question.key)
        if proposal.at > decided_at.get(canonical(proposal.body["answer"]), 0)
    }
    if len(waiting) > 1:
        listed = ", ".join(repr(clip(answer, 60)) for answer in waiting.values())
        raise CallError(f"`verdict` was not stored: it could be about {listed}. Send it with its `answer`.")
    return str(next(iter(waiting.values()), ""))


async def _from_the_log(session: LedgerSession, question: Question) -> str:
    """The calls since the last attempt ended, or all of them if there has been none since."""
    verdicts = await session.recall(Kind.VERDICT, question.key)
    start = max((v.at for v in verdicts if v.body["verdict"]["decision"] != Decision.CONTINUE), default=0)
    calls = [
        e for e in await run_sync(session.ledger.log, session.stored) if e.tool in (SEARCH, BROWSE) and e.item
    ]
    calls = [entry for entry in calls if entry.at > start] or calls
    return "\n".join(f"{e.tool}: {clip(e.item, 300)}{f' ({e.note})' if e.note else ''}" for e in calls)


async def _store(session: LedgerSession, case: _Case, verdict: Verdict) -> dict[str, object]:
    """Gives the result for programs."""
    outcome = {"verdict": verdict.to_json(), "unsupported": _is_unsupported(verdict, case.evidence)}
    await session.record(Kind.VERDICT, case.question.key, {"answer": case.answer, **outcome})
    plan = case.plan
    if plan and verdict.decision is Decision.PIVOT:
        plan = plan.abandoned(clip(f'The path to "{clip(case.answer, 80)}": {verdict.justification}', 300))
        await store_plan(session, case.question.key, plan)
    return {**outcome, "sources": list(case.evidence.sources), "plan": plan and plan.to_json()}


def _is_unsupported(verdict: Verdict, evidence: Evidence) -> bool:
    return verdict.decision is Decision.SUCCESS and evidence.lacks_the_answer


def _describe(verdict: Verdict, evidence: Evidence, prompts: Prompts, *, is_the_callers: bool) -> str:
    """A caller's own verdict is not read back to it."""
    if is_the_callers:
        reason = "" if verdict.decision is Decision.SUCCESS else clip(verdict.justification, 200)
        parts = [f"Decision: {verdict.decision}. {reason}".strip()]
    else:
        parts = [verdict.render(), verdict.trajectory_summary and f"Summary: {verdict.trajectory_summary}"]
    parts.append(evidence.warning or f"The answer appears in: {', '.join(evidence.sources[:3])}")
    if _is_unsupported(verdict, evidence):
        parts.append("So it is marked unsupported. Say so when you give it.")
    return "\n".join(filter(None, (*parts, prompts.render(f"verify_{verdict.decision.lower()}"))))
