"""What the corpus's ten hits hold, with each question as the one query."""

from collections import defaultdict
from statistics import fmean

from benchmarks.common import read_jsonl, report, run
from benchmarks.reading import tokens
from tests.support import call, cli, data, spawn


async def hits_for(rows, corpus):
    cli("index", "--corpus", corpus)
    async with spawn("serve", "--corpus", str(corpus), "--budget", "off") as client:
        return [(row, data(await call(client, "search", query=[row["question"]]))["hits"]) for row in rows]


def shows(hits, answers):
    return any(tokens(answer) in tokens(hit["snippet"]) for hit in hits for answer in answers)


async def main(folder):
    recall, shown = defaultdict(list), []
    for row, hits in await hits_for(
        read_jsonl(folder / "multihop/questions.jsonl"), folder / "multihop/corpus.jsonl"
    ):
        recall[row["lang"]].append(
            fmean(url in {hit["url"] for hit in hits} for url in row["supporting_urls"])
        )
        shown.append(shows(hits, [row["answer"]]))
    report(f"recall@10, {len(recall['en'])} English questions", fmean(recall["en"]), at_least=0.84)
    report(f"recall@10, {len(recall['zh'])} Chinese questions", fmean(recall["zh"]), at_least=0.99)
    report("answers inside the snippets, on those questions", fmean(shown))
    on_long_documents = await hits_for(read_jsonl(folder / "reading.jsonl"), folder / "docs")
    shown = [shows(hits, row["answers"]) for row, hits in on_long_documents if row["question"].isascii()]
    report(f"the same, {len(shown)} English questions on long documents", fmean(shown), at_least=0.52)


if __name__ == "__main__":
    run(main, data="the data folder")
