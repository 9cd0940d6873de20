"""How often a guided verifier is shown the whole chain of evidence for a multi-hop question.

Each session searches for its question, then reads every supporting page and the three best other hits, in
a shuffled order. The chain is whole when the prompt quotes every supporting page, with every link that the
page holds: the answer, the answer of each hop, and the name of another supporting page.
As a tenth question, it follows nine others that were researched in the same session, and verified or not.
"""

import random
import re
from statistics import mean

from bats_server.ranking.terms import mentions
from benchmarks.common import read_jsonl, report, run
from tests.support import call, connect, data, text

CASES = {
    "with the question as goal": (True, 0, False),
    "with no goal": (False, 0, False),
    "as the tenth question, after nine that were verified": (True, 9, True),
    "as the tenth question, after nine that were never named": (False, 9, False),
}


async def research(client, meta, row, has_goals):
    question = row["question"]
    hits = [hit["url"] for hit in data(await call(client, "search", meta, query=[question]))["hits"]]
    urls = row["supporting_urls"] + [url for url in hits if url not in row["supporting_urls"]][:3]
    random.Random(row["id"]).shuffle(urls)
    for url in urls:
        await call(client, "browse", meta, url=[url], goal=question if has_goals else "")


async def verify(client, meta, row):
    return text(await call(client, "verify", meta, question=row["question"], answer=row["answer"]))


async def shown_to_the_verifier(client, rows, place, has_goals, earlier, verifies_them):
    meta = {"bats/session": f"{place} {has_goals} {earlier} {verifies_them}"}
    for row in (rows[before] for before in range(place - earlier, place)):
        await research(client, meta, row, has_goals)
        if verifies_them:
            await verify(client, meta, row)
    await research(client, meta, rows[place], has_goals)
    return await verify(client, meta, rows[place])


def quoted_from(shown, url):
    """From each mention of the page's address up to the next address."""
    pieces = re.split(r"(?m)^> (https?://\S+?)(?:: | .*|$)", shown.partition("really retrieved:")[2])
    return " ".join(piece for place, piece in zip(pieces[1::2], pieces[2::2], strict=True) if place == url)


def is_whole(shown, row, pages):
    links = [row["answer"], *(hop["answer"] for hop in row.get("decomposition", ()))]
    for url in row["supporting_urls"]:
        others = [pages[each]["title"].partition(" (")[0] for each in row["supporting_urls"] if each != url]
        held = [link for link in links + others if mentions(pages[url]["text"], link)]
        quoted = quoted_from(shown, url)
        if not (quoted and all(mentions(quoted, link) for link in held)):
            return False
    return True


async def main(folder):
    corpus = folder / "multihop/corpus.jsonl"
    pages = {page["url"]: page for page in read_jsonl(corpus)}
    rows = [row for row in read_jsonl(folder / "multihop/questions.jsonl") if len(row["supporting_urls"]) > 1]
    async with connect(corpus=corpus, search="corpus", daily="off") as client:
        for case, how in CASES.items():
            prompts = [await shown_to_the_verifier(client, rows, place, *how) for place in range(len(rows))]
            whole = mean(is_whole(shown, row, pages) for shown, row in zip(prompts, rows, strict=True))
            report(f"whole chains of {len(rows)}, {case}", float(whole), at_least=0.97)
            report("longest result, characters", max(map(len, prompts)), at_most=8000)


if __name__ == "__main__":
    run(main, data="the data folder")
