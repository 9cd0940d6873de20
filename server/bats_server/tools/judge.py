"""`judge`: picks one answer among candidates."""

from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

from bats_policies.block import quote
from bats_policies.selection import LETTERS, Method, ballot, canonical, most_common, parse_choice
from bats_policies.verdict import Decision, verdict_from_json
from bats_server.errors import CallError, clip
from bats_server.ledger.records import Kind, Record
from bats_server.metering.results import Reply
from bats_server.metering.tab import Tab
from bats_server.tools.reasoning import Question, Reasoner, Text
from bats_server.tools.tool import Arguments, Strings, Tool

ROOM_PER_CANDIDATE = 1_200
_ROOM = 16_000


class JudgeArguments(Arguments):
    question: Question
    candidates: Strings = Field([], max_length=len(LETTERS), description="By default, the verified answers.")
    method: Annotated[Method, BeforeValidator(lambda value: str(value).strip().lower())] = Field(
        "best", description="best (the default) or majority."
    )
    choice: Text = Field("", description="Your own choice of letter, when this tool asked you for one.")


def judge_tool(reasoner: Reasoner) -> Tool[JudgeArguments]:
    description = "Choose the final answer among candidates. Uses no search or browse units."
    return Tool("judge", description, JudgeArguments, partial(_run, reasoner), is_slow=True)


async def _run(reasoner: Reasoner, arguments: JudgeArguments, tab: Tab) -> Reply:
    question, verdicts = arguments.question, await tab.recall(Kind.VERDICT, arguments.question)
    candidates = arguments.candidates
    if arguments.choice and not candidates and (asked := await tab.recall(Kind.BALLOT, question, newest=1)):
        candidates = asked[0].body["candidates"]  # A letter means what it meant when it was handed out.
    verified = [v.body["answer"] for v in verdicts if v.body["verdict"]["decision"] == Decision.SUCCESS]
    candidates = candidates or verified[-len(LETTERS) :]
    if not (lettered := ballot(candidates)):
        raise CallError(
            "There is nothing to judge: give `candidates` other than None, or verify an answer first."
        )
    letter, reason = None, ""
    if len(set(map(canonical, lettered.values()))) == 1:
        letter, reason = next(iter(lettered)), "Every candidate agrees."
    elif arguments.choice.strip():
        letter = reasoner.read(arguments.choice, partial(parse_choice, lettered=lettered))
    prompt = reasoner.prompts.render(
        "judge",
        rule=reasoner.prompts.render(f"judge_{arguments.method}"),
        question=quote(question),
        candidates=_present(lettered, verdicts, _ROOM - len(question)),
    )

    async def choose() -> Reply:
        chosen = (letter, reason) if letter else None
        chosen = chosen or await reasoner.think(
            tab, prompt, lambda reply: (parse_choice(reply, lettered), reply)
        )
        if chosen is None:
            vote = next(each for each, answer in lettered.items() if answer == most_common(candidates))
            chosen = vote, "The model's choice could not be read, so this is the most common answer."
        choice = {"letter": chosen[0], "answer": lettered[chosen[0]], "reason": clip(chosen[1], 1000)}
        await tab.record(Kind.CHOICE, question, {"choice": choice, "candidates": candidates})
        return Reply(f"Chosen: {choice['answer']}\n{choice['reason']}".strip(), {"choice": choice})

    if letter or reasoner.model:
        return await reasoner.charged(tab, question, choose)
    await tab.record(Kind.BALLOT, question, {"candidates": candidates})
    return await reasoner.hand_over(tab, question, prompt)


def _present(lettered: dict[str, str], verdicts: list[Record], room: int) -> str:
    latest = {canonical(v.body["answer"]): verdict_from_json(v.body["verdict"]) for v in verdicts}
    each = min(room // len(lettered) - 40, ROOM_PER_CANDIDATE)
    sections = []
    for letter, answer in lettered.items():
        shown = quote(answer, each)
        if (verdict := latest.get(canonical(answer))) and (left := each - len(shown)) > 50:
            shown += f"\nIts verification:\n{quote(verdict.render(), left)}"
        sections.append(f"Candidate {letter}:\n{shown}")
    return "\n\n".join(sections)
