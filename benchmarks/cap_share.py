"""The share of a small cap that an `ask` which never answers by itself gets to use.

A script stands in for the model, reads real documents, and counts a token for every four characters.
"""

import itertools
import json
import os

from benchmarks.common import read_jsonl, report, run
from benchmarks.context_cost import script, with_a_prefix_cache
from tests.fakes.models import MODELS, ScriptedModel, answer
from tests.support import cli

CAPS = {"usd": 0.25, "tokens": 100_000}


def endless(rows):
    turns, previous = itertools.cycle(list(script(rows))[:-1]), [""]

    def reply(prompt):
        must_answer = "No more tools can be used" in prompt.messages[-1]
        return with_a_prefix_cache(answer("The end") if must_answer else next(turns), previous)(prompt)

    return reply


async def main(folder):
    rows = list({row["doc"]: row for row in read_jsonl(folder / "reading.jsonl")}.values())
    names = (MODELS["gemini"], MODELS["anthropic"], "openai:gpt-6.2-sol")
    for name, (key, cap), extra in itertools.product(names, CAPS.items(), ([], ["--keep-responses"])):
        with ScriptedModel() as model:
            os.environ.update(model.environment)
            model.script["agent"] = [endless(rows)]
            budget = ["--budget", f"search=1000,browse=1000,{key}={cap}", "--corpus", folder / "docs"]
            result = json.loads(cli("ask", "A question", "--json", "--model", name, *budget, *extra).stdout)
        spent = result["usd"]["total"] if key == "usd" else sum(result["tokens"].values())
        assert result["answer"] == "The end" and spent <= cap, result
        report(f"{name}, {key}={cap} {' '.join(extra)}", spent / cap, at_least=None if extra else 0.8)


if __name__ == "__main__":
    run(main, data="the data folder")
