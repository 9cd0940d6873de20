"""Main-text F1 of whole pages: snippets that must appear against snippets that must not."""

import re
from collections import Counter

import trafilatura

from benchmarks.common import ONLY_LOOPBACK, read_jsonl, report, run
from tests.fakes.loopback import Loopback, Response
from tests.support import call, spawn, text


def serve_pages(folder):
    """With no charset in the header, as none was recorded."""
    headers = {"Content-Type": "text/html"}
    return Loopback(
        {"*": lambda request: Response((folder / request.path[1:]).read_bytes(), headers=headers)}
    )


def letters(words):
    return re.sub(r"[\W_]+", "", words)


def f1_and_recall(rows, texts):
    counts = Counter()
    for row, shown in zip(rows, map(letters, texts), strict=True):
        counts.update("kept" if letters(each) in shown else "lost" for each in row["must_have"])
        counts.update("junk" for each in row["must_not_have"] if letters(each) in shown)
    kept, lost, junk = (counts[kind] for kind in ("kept", "lost", "junk"))
    return 2 * kept / (2 * kept + lost + junk), kept / (kept + lost)


async def main(folder):
    rows = read_jsonl(folder / "pages.jsonl")
    with serve_pages(folder) as site:
        async with spawn("serve", *ONLY_LOOPBACK, "--budget", "off") as client:
            urls = (f"{site.url}/{row['file']}" for row in rows)
            ours = [text(await call(client, "browse", url=url, max_chars=150_000)) for url in urls]
    pages = ((folder / row["file"]).read_bytes() for row in rows)
    alone, its_recall = f1_and_recall(
        rows, [trafilatura.extract(p, include_comments=False) or "" for p in pages]
    )
    f1, recall = f1_and_recall(rows, ours)
    report("trafilatura alone, F1", alone)
    report("trafilatura alone, recall", its_recall)
    report("F1", f1, at_least=round(alone - 0.02, 3))
    report("recall", recall)


if __name__ == "__main__":
    run(main, data="the data folder")
