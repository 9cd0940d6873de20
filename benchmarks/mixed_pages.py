"""How much of each kind of page comes back: in the first reply, and after reading on through every gap."""

import importlib.util
import re
from statistics import mean

from benchmarks.common import ONLY_LOOPBACK, report, run
from tests.fakes.loopback import Loopback
from tests.support import call, spawn, text

_LAST_GAP = re.compile(r"\n\[… offset=(\d+)\](?:\n\nLinks:(?:\n\[.*\))+)?\n\n<budget>")
_FACTS = {"answer": 0.95, "table": 0.95, "infobox": 0.95, "code": 0.95, "math": 0.9, "links": None}


def load_module(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


async def read_through(client, url):
    replies, offset = [], 0
    while offset is not None:
        replies.append(text(await call(client, "browse", url=url, max_chars=150_000, offset=offset)))
        offset = int(gap[1]) if (gap := _LAST_GAP.search(replies[-1])) else None
    return replies


async def main(folder, scorer_file):
    scorer, pages = load_module(scorer_file), folder / "mixed"
    rows = scorer.load(pages)
    with Loopback({f"/{row['file']}": scorer.page(pages, row).decode() for row in rows}) as site:
        async with spawn("serve", *ONLY_LOOPBACK, "--budget", "off") as client:
            replies = {row["file"]: await read_through(client, f"{site.url}/{row['file']}") for row in rows}
    first = {file: each[0] for file, each in replies.items()}
    print(scorer.table(rows, first))
    overall = scorer.summary(rows, first)["ALL"]
    report("first reply, F1", overall["F1"], at_least=0.86)
    report("first reply, recall", overall["R"], at_least=0.93)
    for kind in (kind for kind in _FACTS if kind in overall):
        report(f"first reply, {kind}", overall[kind], at_least=_FACTS[kind])
    whole = (scorer.score(row, "\n".join(map(scorer.prose, replies[row["file"]])))["R"] for row in rows)
    report("recall after reading on", mean(whole), at_least=0.98)


if __name__ == "__main__":
    run(main, data="the data folder", scorer="the data set's score_mixed.py")
