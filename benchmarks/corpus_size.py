"""Indexing and searching 5,000 generated documents of 32 KB, against plain FTS5 with its porter tokeniser.

With CORPUS_DOCUMENTS=100000 it also indexes that many, and a tenth of them. That needs 9 GB of disk.
"""

import itertools
import json
import os
import random
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

from bats_clients.processes.launch import COMMAND
from bats_server.ranking.terms import STOP_WORDS
from benchmarks.common import median_milliseconds, report, run
from tests.support import call, data, spawn

SYLLABLES = [c + v for c in "bcdfghklmnprstvw" for v in ("a", "e", "i", "o", "u", "an", "er", "ing")]
DICE = random.Random(0)
WORDS = sorted(STOP_WORDS) + ["".join(DICE.choices(SYLLABLES, k=DICE.randint(2, 4))) for _ in range(500_000)]
ZIPF = list(itertools.accumulate(1 / (rank + 2) for rank in range(len(WORDS))))


def sentence():
    return " ".join(DICE.choices(WORDS, cum_weights=ZIPF, k=DICE.randint(8, 30))).capitalize() + "."


def write_corpus(path, count, sentences):
    with path.open("a") as file:
        for _ in range(count):
            text = "\n\n".join(" ".join(DICE.choices(sentences, k=5)) for _ in range(60))[:32_000]
            print(
                json.dumps({"docid": DICE.getrandbits(60), "title": sentence()[:40], "text": text}), file=file
            )


def index(corpus):
    """Seconds on the clock and of CPU, and peak megabytes."""
    started = time.perf_counter()
    process = subprocess.Popen([*COMMAND, "index", "--corpus", corpus], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def index_with_fts5(corpus, db):
    started = time.process_time()
    db.execute("CREATE VIRTUAL TABLE plain USING fts5 (title, text, tokenize = porter)")
    with db, corpus.open() as lines:
        db.executemany("INSERT INTO plain VALUES (:title, :text)", map(json.loads, lines))
    return time.process_time() - started


async def compare_searches(corpus, db):
    queries = [" ".join(sentence().rstrip(".").split()[:10]) for _ in range(100)]

    async def plain(number):
        match = " OR ".join(f'"{word}"' for word in queries[number].split())
        db.execute("SELECT title FROM plain WHERE plain MATCH ? ORDER BY rank LIMIT 10", (match,)).fetchall()

    async with spawn("serve", "--corpus", str(corpus), "--budget", "off") as client:

        async def ours(number):
            assert data(await call(client, "search", query=queries[number]))["hits"]

        while (await call(client, "search", query="first")).is_error:
            pass
        return await median_milliseconds(
            {"a search through MCP": ours} | ({"FTS5": plain} if db else {}), 100
        )


async def at_full_size(count, home, sentences):
    seconds = []
    for documents in (count // 10, count):
        shutil.rmtree(home / "cache")
        (corpus := home / "large.jsonl").unlink(missing_ok=True)
        write_corpus(corpus, documents, sentences)
        taken, _, megabytes = index(corpus)
        seconds.append(taken)
    report(f"seconds for {count:,} documents", taken)
    report("  over those for a tenth of them", seconds[1] / seconds[0], at_most=12)
    report("  peak MB", megabytes, at_most=600)
    report("  GB of corpus", corpus.stat().st_size / 1e9)
    report("  GB of index", sum(path.stat().st_size for path in (home / "cache").rglob("*")) / 1e9)
    write_corpus(corpus, 1, sentences)
    report("  seconds after one more line", index(corpus)[0])
    await compare_searches(corpus, None)


async def main():
    home, sentences = Path(os.environ["BATS_HOME"]), [sentence() for _ in range(300_000)]
    write_corpus(corpus := home / "corpus.jsonl", 5000, sentences)
    db = sqlite3.connect(home / "plain.db")
    plain, (_, ours, _) = index_with_fts5(corpus, db), index(corpus)
    report(f"CPU to index, {ours:.1f} s against FTS5's {plain:.1f} s", ours / plain, at_most=2)
    ours, plain = await compare_searches(corpus, db)
    report("a search, against FTS5's top ten", ours / plain, at_most=1)
    if count := int(os.environ.get("CORPUS_DOCUMENTS", "0")):
        await at_full_size(count, home, sentences)


if __name__ == "__main__":
    run(main)
