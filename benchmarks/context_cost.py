"""Unified cost of one scripted 100-unit run on real documents, with and without --keep-responses.

The script stands in for a model and counts a token for every four characters. It measures the context
that the loop sends, and says nothing about accuracy.
"""

import json
import os

from benchmarks.common import read_jsonl, report, run
from tests.fakes.models import Reply, ScriptedModel, answer, search, use
from tests.support import cli


def script(rows):
    """Twenty-five times: three queries, then a page."""
    for row in rows[:25]:
        yield search(*(f"{row['question']} {word}" for word in ("", "history", "source")))
        yield use("browse", url=f"corpus://{row['doc'].removeprefix('docs/')}", goal=row["question"])
    yield answer("The end")


def with_a_prefix_cache(turn, previous):
    def reply(prompt):
        cached = len(os.path.commonprefix([previous[0], prompt.text]))  # noqa: RUF071
        previous[0] = prompt.text
        return Reply(turn, usage=((len(prompt.text) - cached) // 4, cached // 4, len(turn) // 4))

    return reply


async def main(folder):
    rows = list({row["doc"]: row for row in read_jsonl(folder / "reading.jsonl")}.values())
    sent = []
    for flags in ([], ["--keep-responses"]):
        with ScriptedModel() as model:
            os.environ.update(model.environment)
            previous = [""]
            model.script["agent"] = [with_a_prefix_cache(turn, previous) for turn in script(rows)]
            settings = [
                "--corpus",
                folder / "docs",
                "--budget",
                "search=100,browse=100,total=100",
                "--prices",
                "paper",
            ]
            prices = ["--model-prices", "gemini-3.8-flash=1.25/0.125/10", "--daily", "off"]
            result = json.loads(cli("ask", "A question", "--json", *settings, *prices, *flags).stdout)
        assert result["calls"]["search"] + result["calls"]["browse"] == 100
        sent.append(result["tokens"]["input"] + result["tokens"]["cached"])
        print(*flags or ["default"], result["tokens"], result["usd"])
    report("input tokens, default over --keep-responses", sent[0] / sent[1], at_most=0.5)


if __name__ == "__main__":
    run(main, data="the data folder")
