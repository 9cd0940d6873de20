"""How often the answer survives when a long document is cut short, with the question as goal."""

import re
import unicodedata
from collections import defaultdict
from statistics import fmean

from benchmarks.common import ONLY_LOOPBACK, read_jsonl, report, run
from tests.fakes.loopback import Loopback
from tests.support import call, spawn, text

_TOKEN = re.compile(r"[\u3400-\u9fff]|[^\W_\u3400-\u9fff]+")


def tokens(words):
    return f" {' '.join(_TOKEN.findall(unicodedata.normalize('NFKC', words).lower()))} "


async def survival(folder, room, group_of):
    """Whether each question's answer was kept, by group."""
    survived = defaultdict(list)
    with Loopback({"*": lambda request: (folder / request.path[1:]).read_bytes()}) as site:
        async with spawn("serve", *ONLY_LOOPBACK, "--budget", "off") as client:
            for row in read_jsonl(folder / "reading.jsonl"):
                url = f"{site.url}/{row['doc']}"
                result = await call(client, "browse", url=url, goal=row["question"], max_chars=room)
                # The header, the gap markers and the block hold numbers that could match by chance.
                head, _, body = text(result).rpartition("\n\n<budget>")[0].partition("\n\n")
                assert len(body) <= room
                shown = tokens(re.sub(r"offset=\d+", "gap", body))
                survived[group_of(row)].append(any(tokens(answer) in shown for answer in row["answers"]))
                survived["told", row["source"]].append("page's language" in head)
    return survived


async def main(folder):
    kept = await survival(folder, 4000, lambda row: row["source"] in ("nq", "qasper"))
    everything = kept[True] + kept[False]
    report(f"4,000 characters, all {len(everything)} questions", fmean(everything), at_least=0.91)
    report(f"  the {len(kept[True])} of nq and qasper", fmean(kept[True]), at_least=0.72)
    kept = await survival(folder / "xquad", 2000, lambda row: (row["source"], row["lang"]))
    for language in sorted(language for source, language in kept if source == "xquad"):
        report(f"2,000 characters, {language}", fmean(kept["xquad", language]), at_least=0.93)
    report("English goals that are told to use the page's language", fmean(kept["told", "xquad_en_goal"]))
    report("goals in the page's language that are told so wrongly", fmean(kept["told", "xquad"]))


if __name__ == "__main__":
    run(main, data="the data folder")
