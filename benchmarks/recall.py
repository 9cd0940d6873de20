"""Recall@10 of supporting documents from the corpus, with each question as the one query."""

from collections import defaultdict
from statistics import mean

from benchmarks.common import read_jsonl, report, run
from tests.support import call, data, spawn


async def main(folder):
    recall = defaultdict(list)
    async with spawn("serve", "--corpus", str(folder / "multihop/corpus.jsonl"), "--budget", "off") as client:
        for row in read_jsonl(folder / "multihop/questions.jsonl"):
            found = {
                hit["url"] for hit in data(await call(client, "search", query=[row["question"]]))["hits"]
            }
            recall[row["lang"]].append(mean(url in found for url in row["supporting_urls"]))
    report(f"recall@10, {len(recall['en'])} English questions", float(mean(recall["en"])), at_least=0.79)
    report(f"recall@10, {len(recall['zh'])} Chinese questions", float(mean(recall["zh"])), at_least=0.95)


if __name__ == "__main__":
    run(main, data="the data folder")
