"""An eval from end to end on a real corpus, checked against the ledger.

A script stands in for the model: it searches for the question, reads the first hit and answers with its
title. That tests the harness, so its score is not accuracy and is not printed.
"""

import json
import os
import re
from collections import Counter
from pathlib import Path

from benchmarks.common import report, run
from tests.fakes.models import ScriptedModel, answer, search, use
from tests.support import cli, costs


def agent(prompt):
    question, last = prompt.messages[0].partition("\n")[0].removeprefix("Question: "), prompt.messages[-1]
    if len(prompt.messages) == 1:
        return search(question)
    if hit := re.search(r"^1\. .*\n(\S+)", last, re.M):
        return use("browse", url=hit[1], goal=question)
    return answer(title[1] if (title := re.search(r"^Title: (.*)", last, re.M)) else "None")


def amounts(bill):
    dollars = {"usd tokens": bill["usd"]["tokens"], "usd spent": bill.get("spent_usd", bill["usd"]["total"])}
    money = {kind: round(amount * 10**9) for kind, amount in dollars.items()}
    return Counter(bill["calls"] | bill["tokens"] | money)


async def main(folder):
    with ScriptedModel() as model:
        os.environ.update(model.environment)
        model.script |= {"agent": [agent], "grader": ['{"correct": "no"}']}
        sweep = ["--agent", "react", "--agent", "bats", "--levels", "2,4", "--daily", "off"]
        corpus, out = folder / "multihop/corpus.jsonl", Path(os.environ["BATS_HOME"], "eval")
        finished = cli(
            "eval",
            folder / "multihop/questions.jsonl",
            "--out",
            out,
            "--corpus",
            corpus,
            "--json",
            *sweep,
            timeout=None,
        )
    summary, ledger = json.loads(finished.stdout), amounts(costs())
    from_the_eval = sum(map(amounts, (*summary["configurations"], summary["grading"])), Counter())
    print(sum(row["graded"] for row in summary["configurations"]), "runs;", dict(ledger))
    report("runs not graded", sum(row["not_graded"] for row in summary["configurations"]), at_most=0)
    report(
        "totals that differ from the ledger's",
        sum(from_the_eval[key] != ledger[key] for key in ledger),
        at_most=0,
    )
    report(
        "token totals that differ from the model's",
        sum(ledger[key] != n for key, n in model.tokens.items()),
        at_most=0,
    )


if __name__ == "__main__":
    run(main, data="the data folder")
