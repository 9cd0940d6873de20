"""The characters that the guided protocol adds to a question of five searches, in both directions.

A scripted host does what the `research` prompt and the tools' schemas ask of it. Left out of the count are
the things that any way of working would have: the queries, the hits, and the evidence quoted from them.
"""

import json
from collections import Counter

from benchmarks.common import report, run
from tests.support import call, connect, text

FIRST_RELEASE = 14_086
"""This script's count against commit 5b9fa75."""
QUESTION = "Which port did the first car ferry between Germany and Norway sail from, and who built the ship?"
STEPS = ("Find the line", "Find its first ship", "Find the builder", "Find the port", "Confirm the year")
CHECKS = [{"constraint": c, "status": "satisfied", "reason": "A hit says so."} for c in ("port", "builder")]


def checklist(done):
    marks = [("x", " (Query=1, URL=0)")] * done + [(" ", "")] * (len(STEPS) - done)
    lines = (
        f"- [{mark}] {n} {step}{use}"
        for n, (step, (mark, use)) in enumerate(zip(STEPS, marks, strict=True), 1)
    )
    return "\n".join(["Steps:", *lines])


def without_evidence(result):
    before, heading, rest = result.partition("really retrieved:")
    return before + heading + rest[rest.find("The budget:") :] if heading else result


async def main():
    added = Counter()
    async with connect() as client:
        schemas = {tool.name: tool.input_schema for tool in (await client.list_tools()).tools}
        prompt = await client.get_prompt("research", {"question": QUESTION})
        instructions = prompt.messages[0].content.text
        added.update(instructions=len(client.instructions), research=len(instructions) - len(QUESTION))

        async def send(tool, **arguments):
            known = {"question": QUESTION, "answer": "Kiel"}
            required = {name: known[name] for name in schemas[tool].get("required", ()) if name in known}
            arguments |= required | {"session": prompt.meta["bats/session"]}
            result = text(await call(client, tool, **arguments))
            if arguments.pop("query", None):
                result = result[result.index("<budget>") :]
            added[tool] += len(json.dumps(arguments)) + len(without_evidence(result))
            return result

        await send("plan")
        await send("plan", checklist=checklist(0))
        for done, step in enumerate(STEPS, 1):
            await send("search", query=f"Kiel {step}")
            if "After each search" in instructions:
                await send("plan", checklist=checklist(done))
        verdict = {"verification": CHECKS, "decision": "SUCCESS", "justification": "Both are confirmed."}
        if "trajectory_summary" in await send("verify", answer="Kiel"):
            verdict |= {
                "trajectory_summary": "Found the line, its ship, the builder and the port.",
                "details": {},
            }
        await send("verify", verdict=json.dumps(verdict))
        if "call judge with the question" in instructions:
            await send("judge")
    print(dict(added))
    report("characters added", added.total())
    report("over the first release's", added.total() / FIRST_RELEASE, at_most=0.5)


if __name__ == "__main__":
    run(main)
