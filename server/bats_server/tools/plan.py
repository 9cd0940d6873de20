"""`plan`: makes, revises and keeps a question's checklist."""

from functools import partial

from pydantic import Field

from bats_policies.block import quote, render_status
from bats_policies.checklist import parse_checklist
from bats_policies.plan import Plan
from bats_server.ledger.records import RecordKind
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import Reply
from bats_server.models.asking import UnusableReplyError
from bats_server.tools.questions import QuestionText, question_of
from bats_server.tools.reasoning import Reasoner, Text
from bats_server.tools.tool import Arguments, Tool


class PlanArguments(Arguments):
    question: QuestionText = ""
    notes: Text = Field("", description="What you have learnt since the last plan.")
    checklist: Text = Field("", description="A plan that you wrote or revised, to be stored.")


def plan_tool(reasoner: Reasoner) -> Tool[PlanArguments]:
    description = "Plan research to fit the budget. Worth it for a question of several steps. Uses no units."
    return Tool("plan", description, PlanArguments, partial(_run, reasoner), is_slow=True)


async def stored_plan(session: LedgerSession, question: str | None) -> Plan | None:
    """Return the latest plan for a question, or for any question if it is None."""
    found = await session.recall(RecordKind.PLAN, question, newest=1)
    return parse_checklist(found[0].body["checklist"]) if found else None


async def store_plan(session: LedgerSession, question: str, plan: Plan) -> None:
    await session.record(RecordKind.PLAN, question, {"checklist": plan.render()})


async def _run(reasoner: Reasoner, arguments: PlanArguments, session: LedgerSession) -> Reply:
    question = await question_of(session, arguments.question)
    plan = await stored_plan(session, question.key)
    revision = reasoner.read(arguments.checklist, parse_checklist) if arguments.checklist.strip() else None
    prompt = reasoner.prompts.render(
        "plan",
        planning=reasoner.prompts.render("planning"),
        question=quote(question.text),
        plan=quote(plan.render() if plan else "", 5000),
        notes=quote(arguments.notes, 3000),
        budget=render_status(session.budget),
    )

    async def revise() -> Reply:
        try:
            written = revision or await reasoner.think(session, prompt, parse_checklist)
        except UnusableReplyError as error:
            kept = f"The last one stands.\n\n{plan.render()}" if plan else "Go on without one."
            return Reply(f"There is no usable plan: {error}. {kept}", {"plan": plan and plan.to_json()})
        new = plan.revised(written) if plan else written.as_a_first_plan()
        await store_plan(session, question.key, new)
        is_known_to_the_caller = revision and new.steps == revision.steps
        return Reply(
            "The plan is stored." if is_known_to_the_caller else new.render(), {"plan": new.to_json()}
        )

    if revision or reasoner.model:
        return await reasoner.charged(session, question.text, revise)
    return await reasoner.hand_over(session, question.text, prompt)
