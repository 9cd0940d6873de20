"""`verify`: checks an answer against the question, and its quotations against what was retrieved."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

from anyio.to_thread import run_sync
from pydantic import Field

from bats_policies.advice import can_research
from bats_policies.block import quote, render_status
from bats_policies.budget import Budget
from bats_policies.limits import BROWSE, SEARCH
from bats_policies.plan import Plan
from bats_policies.prompts import Prompts
from bats_policies.selection import canonical, is_none
from bats_policies.verdict import Citation, Decision, Verdict, parse_verdict, unreadable
from bats_server.errors import CallError, clip
from bats_server.ledger.records import Record, RecordKind
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import Reply
from bats_server.models.asking import UnusableReplyError
from bats_server.models.metered import OverBudgetError
from bats_server.tools import citations
from bats_server.tools.evidence import Evidence, evidence_in
from bats_server.tools.plan import store_plan, stored_plan
from bats_server.tools.questions import Question, QuestionText, question_of
from bats_server.tools.reasoning import Reasoner, Text
from bats_server.tools.retrieved import Retrieved, retrieved_for
from bats_server.tools.tool import Arguments, Tool

MAX_ANSWER_CHARS = 20_000
_GUIDED_PROMPT_CHARS = 7_650
"""The size of the caller's prompt. With the words around it and the block, a result is at most 8,000."""
_MIN_EVIDENCE_CHARS = 3_000
_UNQUOTED = "It rests on a quotation that is not in the retrieved text."


class VerifyArguments(Arguments):
    question: QuestionText = ""
    answer: str = Field("", max_length=MAX_ANSWER_CHARS)
    trajectory: Text = Field("", description="How you got there. By default, the log.")
    verdict: Text = Field("", description="JSON: your quotations, or the verdict that this tool asked for.")


def verify_tool(reasoner: Reasoner) -> Tool[VerifyArguments]:
    description = (
        "Check your quotations before you give a researched answer. In one call, send question, answer and "
        'verdict=[{"constraint","quote","url"}], with a source\'s exact words for each claim. '
        "For a hard question, leave out verdict for a full review: SUCCESS, CONTINUE or PIVOT. Uses no units."
    )
    return Tool("verify", description, VerifyArguments, partial(_run, reasoner), is_slow=True)


@dataclass(frozen=True)
class _Case:
    """An answer, with all that a verifier needs in order to decide on it."""

    question: Question
    answer: str
    plan: Plan | None
    trajectory: str
    retrieved: Retrieved
    evidence: Evidence

    def prompt_for_a_model(self, prompts: Prompts, budget: Budget) -> str:
        return self._prompt(
            prompts,
            budget,
            answer=quote(self.answer),
            plan=quote(self.plan.render() if self.plan else "", 13_000),
            trajectory=quote(self.trajectory, 40_000),
            evidence=self.evidence.render(10_000),
            handover=prompts.render("verify_handover"),
        )

    def prompt_for_the_caller(self, prompts: Prompts, budget: Budget) -> str:
        """Write a shorter prompt. The caller knows its own work, so the evidence gets the space."""
        own_work = {"answer": quote(self.answer, 1000), "trajectory": quote(self.trajectory, 500)}
        around = partial(self._prompt, prompts, budget, plan="(yours)", handover="", **own_work)
        left = _GUIDED_PROMPT_CHARS - len(around(evidence=""))
        return around(evidence=self.evidence.render(max(left, _MIN_EVIDENCE_CHARS)))

    def _prompt(self, prompts: Prompts, budget: Budget, **parts: str) -> str:
        question = quote(self.question.text)
        return prompts.render("verify", question=question, budget=render_status(budget), **parts)


@dataclass(frozen=True)
class _CheckedVerdict:
    """A verdict whose quotations have been looked for."""

    verdict: Verdict
    citations: Sequence[Citation]

    @classmethod
    async def of(cls, verdict: Verdict, case: _Case, *, was_sent_back: bool) -> "_CheckedVerdict":
        """Look up a verdict's quotations, and lower a SUCCESS that cannot stand.

        That is one for the answer None, or one that was sent back and still has a missing quotation or none.
        """
        found = await run_sync(citations.citations_of, verdict, case.retrieved)
        if verdict.decision is Decision.SUCCESS and is_none(case.answer):
            verdict = replace(verdict, decision=Decision.PIVOT, justification="None is not an answer.")
        # To answer a rejected quotation with none at all does not mend it.
        if verdict.decision is Decision.SUCCESS and was_sent_back and (citations.missing(found) or not found):
            verdict = verdict.lowered(Decision.CONTINUE, _UNQUOTED)
        return cls(verdict, found)

    @property
    def must_be_sent_back(self) -> bool:
        """Tell whether it is a SUCCESS with a quotation that was not found."""
        return self.verdict.decision is Decision.SUCCESS and bool(citations.missing(self.citations))

    def complaint(self, prompts: Prompts) -> str:
        """Return the prompt that lists the missing quotations and asks for them again."""
        listed = "\n".join(clip(each.quote, 200) for each in citations.missing(self.citations))
        return prompts.render("verify_requote", quotations=quote(listed))

    def unconfirmed(self) -> "_CheckedVerdict":
        return replace(self, verdict=self.verdict.lowered(Decision.CONTINUE, _UNQUOTED))

    def is_unsupported(self, evidence: Evidence) -> bool:
        return self.verdict.decision is Decision.SUCCESS and not self.citations and evidence.lacks_the_answer

    def to_json(self, evidence: Evidence) -> dict[str, object]:
        quoted_from = citations.supporting_urls(self.verdict, self.citations)
        return {
            "verdict": self.verdict.to_json(),
            "citations": list(map(asdict, self.citations)),
            "unsupported": self.is_unsupported(evidence),
            "sources": list(dict.fromkeys([*quoted_from, *evidence.sources])),
        }


async def _run(reasoner: Reasoner, arguments: VerifyArguments, session: LedgerSession) -> Reply:
    given = reasoner.read(arguments.verdict, parse_verdict) if arguments.verdict.strip() else None
    case = await _build_case(arguments, session, given)
    prompt = case.prompt_for_a_model(reasoner.prompts, session.budget)
    if given:
        work = partial(_use_callers_verdict, reasoner.prompts, session, case, given, prompt)
        return await reasoner.charged(session, case.question.text, work)
    if reasoner.model:
        work = partial(_ask_the_model, reasoner, session, case, prompt)
        return await reasoner.charged(session, case.question.text, work)
    await session.record(RecordKind.PROPOSAL, case.question.key, {"answer": case.answer})
    short_prompt = case.prompt_for_the_caller(reasoner.prompts, session.budget)
    return await reasoner.hand_over(session, case.question.text, short_prompt, prompt)


async def _use_callers_verdict(
    prompts: Prompts, session: LedgerSession, case: _Case, given: Verdict, prompt: str
) -> Reply:
    """Conclude with the caller's own verdict, or send it back if a quotation is not found."""
    waiting = (await _pending_proposals(session, case.question)).get(canonical(case.answer))
    checked = await _CheckedVerdict.of(
        given, case, was_sent_back=bool(waiting and waiting.body.get("sent_back"))
    )
    if not checked.must_be_sent_back:
        # A caller's own verdict is not read back to it.
        reason = (
            "" if checked.verdict.decision is Decision.SUCCESS else clip(checked.verdict.justification, 200)
        )
        heading = f"Decision: {checked.verdict.decision}. {reason}".strip()
        return await _conclude(prompts, session, case, checked, heading)
    await session.record(RecordKind.PROPOSAL, case.question.key, {"answer": case.answer, "sent_back": True})
    complaint = checked.complaint(prompts)
    # It is no error, and has a verdict, so that a program which knows nothing of quotations goes on.
    data = checked.unconfirmed().to_json(case.evidence) | {"plan": case.plan and case.plan.to_json()}
    data |= {"sent_back": True, "argument": "verdict", "prompt": f"{prompt}\n\n{complaint}"}
    return Reply(f"The verdict is sent back. {complaint}", data)


async def _ask_the_model(reasoner: Reasoner, session: LedgerSession, case: _Case, prompt: str) -> Reply:
    """Conclude with the verdict of the server's model. It gets one retry if a quotation is not found."""
    try:
        verdict = await reasoner.think(session, prompt, parse_verdict)
    except UnusableReplyError as error:
        verdict = unreadable(str(error))
    checked = await _CheckedVerdict.of(verdict, case, was_sent_back=False)
    if checked.must_be_sent_back:
        again = f"{prompt}\n\n{checked.complaint(reasoner.prompts)}"
        try:
            verdict = await reasoner.think(session, again, parse_verdict)
            checked = await _CheckedVerdict.of(verdict, case, was_sent_back=True)
        except (UnusableReplyError, OverBudgetError):
            checked = checked.unconfirmed()
    summary = checked.verdict.trajectory_summary
    heading = checked.verdict.render() + (summary and f"\nSummary: {summary}")
    return await _conclude(reasoner.prompts, session, case, checked, heading)


async def _conclude(
    prompts: Prompts, session: LedgerSession, case: _Case, checked: _CheckedVerdict, heading: str
) -> Reply:
    """Store the verdict, mark a failed direction in the plan, and say what to do next."""
    verdict, plan, data = checked.verdict, case.plan, checked.to_json(case.evidence)
    await session.record(RecordKind.VERDICT, case.question.key, {"answer": case.answer, **data})
    if plan and verdict.decision is Decision.PIVOT:
        plan = plan.abandoned(clip(f'The path to "{clip(case.answer, 80)}": {verdict.justification}', 300))
        await store_plan(session, case.question.key, plan)
    findings = list(citations.describe(verdict, checked.citations)) or _describe_answer_sources(case, checked)
    lines = [heading, *findings, _next_step(prompts, session.budget, checked, has_a_plan=plan is not None)]
    return Reply("\n".join(filter(None, lines)), data | {"plan": plan and plan.to_json()})


def _next_step(prompts: Prompts, budget: Budget, checked: _CheckedVerdict, *, has_a_plan: bool) -> str:
    """Say how the research goes on. A caller that only had its quotations checked is done."""
    decision = checked.verdict.decision
    if decision is not Decision.SUCCESS:
        return prompts.render(f"verify_{decision.lower()}" if can_research(budget) else "verify_spent")
    is_done = not can_research(budget) or (checked.citations and not has_a_plan)
    return "" if is_done else prompts.render("verify_success")


def _describe_answer_sources(case: _Case, checked: _CheckedVerdict) -> list[str]:
    """Say where the answer's own words were retrieved, for a verdict that has no quotations."""
    if sources := case.evidence.sources:
        return [f"The answer appears in: {', '.join(sources[:3])}"]
    remedy = "With no quotation, it is marked unsupported. Verify it with quotations, or say so."
    return [case.evidence.warning, remedy if checked.is_unsupported(case.evidence) else ""]


async def _build_case(arguments: VerifyArguments, session: LedgerSession, given: Verdict | None) -> _Case:
    """Gather the question, answer, plan and evidence. What the call leaves out comes from the session."""
    answer = arguments.answer.strip()
    fallback = clip(answer, 200) if given and given.has_quotations else ""
    question = await question_of(session, arguments.question, fallback=fallback)
    if given and not answer:
        answer = _only_pending_answer(await _pending_proposals(session, question))
    if not answer:
        raise CallError("Give the `answer` to check (not charged).")
    retrieved = await retrieved_for(session, question, answer)
    trajectory = arguments.trajectory.strip() or await _trajectory_from_log(session, question, retrieved)
    evidence = await run_sync(evidence_in, retrieved, question.text, answer, trajectory)
    return _Case(question, answer, await stored_plan(session, question.key), trajectory, retrieved, evidence)


async def _pending_proposals(session: LedgerSession, question: Question) -> dict[str, Record]:
    """Return the proposals that no verdict has followed, by canonical answer."""
    verdicts = await session.recall(RecordKind.VERDICT, question.key)
    decided_at = {canonical(each.body["answer"]): each.at for each in verdicts}
    proposals = await session.recall(RecordKind.PROPOSAL, question.key)
    # One that was sent back comes last, so that to fetch the prompt again does not clear the mark.
    return {
        answer: proposal
        for proposal in sorted(proposals, key=lambda each: "sent_back" in each.body)
        if proposal.at > decided_at.get(answer := canonical(proposal.body["answer"]), 0)
    }


def _only_pending_answer(waiting: dict[str, Record]) -> str:
    """Return the answer that a verdict is about. It must never land on another one."""
    answers = [str(proposal.body["answer"]) for proposal in waiting.values()]
    if len(answers) > 1:
        listed = ", ".join(repr(clip(answer, 60)) for answer in answers)
        raise CallError(f"`verdict` was not stored: it could be about {listed}. Send it with its `answer`.")
    return answers[0] if answers else ""


async def _trajectory_from_log(session: LedgerSession, question: Question, retrieved: Retrieved) -> str:
    """List this question's calls since its last attempt ended, or all of them if there has been none."""
    verdicts = await session.recall(RecordKind.VERDICT, question.key)
    start = max((v.at for v in verdicts if v.body["verdict"]["decision"] != Decision.CONTINUE), default=0)
    log = await run_sync(session.ledger.log, session.stored)
    calls = [e for e in log if e.tool in (SEARCH, BROWSE) and e.item and e.at > retrieved.others_ended_at]
    calls = [entry for entry in calls if entry.at > start] or calls
    return "\n".join(f"{e.tool}: {clip(e.item, 300)}{f' ({e.note})' if e.note else ''}" for e in calls)
