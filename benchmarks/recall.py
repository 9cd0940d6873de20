"""What the corpus's ten hits hold, with each question as the one query."""

from collections import defaultdict
from statistics import fmean

from benchmarks.common import read_jsonl, report, run
from benchmarks.reading import tokens
from tests.support import call, cli, data, spawn, text


async def hits_for(rows, corpus):
    cli("index", "--corpus", corpus)
    async with spawn("serve", "--corpus", str(corpus), "--budget", "off") as client:
        return [(row, await call(client, "search", query=[row["question"]])) for row in rows]


def shows(result, answers):
    hits = data(result)["hits"]
    return any(tokens(answer) in tokens(hit["snippet"]) for hit in hits for answer in answers)


async def main(folder):
    recall, shown = defaultdict(list), []
    for row, result in await hits_for(
        read_jsonl(folder / "multihop/questions.jsonl"), folder / "multihop/corpus.jsonl"
    ):
        recall[row["lang"]].append(
            fmean(url in {hit["url"] for hit in data(result)["hits"]} for url in row["supporting_urls"])
        )
        shown.append(shows(result, [row["answer"]]))
    report(f"recall@10, {len(recall['en'])} English questions", fmean(recall["en"]), at_least=0.84)
    report(f"recall@10, {len(recall['zh'])} Chinese questions", fmean(recall["zh"]), at_least=0.99)
    report("answers inside the snippets, on those questions", fmean(shown))
    on_long_documents = await hits_for(read_jsonl(folder / "reading.jsonl"), folder / "docs")
    shown = [shows(result, row["answers"]) for row, result in on_long_documents if row["question"].isascii()]
    report(f"the same, {len(shown)} English questions on long documents", fmean(shown), at_least=0.55)
    report("characters of such a result", fmean(len(text(result)) for _, result in on_long_documents))


if __name__ == "__main__":
    run(main, data="the data folder")
