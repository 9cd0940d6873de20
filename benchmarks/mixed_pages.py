"""How much of each kind of page comes back: in the first reply, and after reading on through every gap."""

import re
from collections import defaultdict
from statistics import fmean

import trafilatura

from benchmarks.common import ONLY_LOOPBACK, report, run
from benchmarks.page_scores import fact_scores, labelled_pages, without_our_frame, word_scores
from tests.fakes.loopback import Loopback
from tests.support import call, spawn, text

_LAST_GAP = re.compile(r"\n\[… offset=(\d+)\](?:\n\nLinks:(?:\n\[.*\))+)?\n\n<budget>")
_TARGETS = {"F1": 0.86, "recall": 0.93, "answer": 0.95, "table": 0.95, "infobox": 0.95, "code": 0.95}


async def read_through(client, url):
    replies, offset = [], 0
    while offset is not None:
        replies.append(text(await call(client, "browse", url=url, max_chars=150_000, offset=offset)))
        offset = int(gap[1]) if (gap := _LAST_GAP.search(replies[-1])) else None
    return replies


def means(rows, replies):
    scores = defaultdict(list)
    for row, reply in zip(rows, replies, strict=True):
        _, recall, f1 = word_scores(row, without_our_frame(reply))
        for name, score in ({"F1": f1, "recall": recall} | fact_scores(row, reply)).items():
            scores[name].append(score)
    return {name: fmean(each) for name, each in scores.items()}


async def main(folder):
    rows, markups = zip(*labelled_pages(folder), strict=True)
    with Loopback({f"/{row['file']}": markup for row, markup in zip(rows, markups, strict=True)}) as site:
        async with spawn("serve", *ONLY_LOOPBACK, "--budget", "off") as client:
            replies = [await read_through(client, f"{site.url}/{row['file']}") for row in rows]
    for name, score in means(rows, [each[0] for each in replies]).items():
        report(f"first reply, {name}", score, at_least=_TARGETS.get(name))
    whole = ["\n".join(map(without_our_frame, each)) for each in replies]
    report("recall after reading on", means(rows, whole)["recall"], at_least=0.98)
    for name, score in means(rows, [trafilatura.extract(each) or "" for each in markups]).items():
        if name != "links":
            report(f"trafilatura alone, {name}", score)


if __name__ == "__main__":
    run(main, data="the data folder")
