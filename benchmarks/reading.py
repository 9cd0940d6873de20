"""How often the answer survives when a long document is cut to 4,000 characters with the question as goal."""

import re
import unicodedata
from collections import defaultdict

from benchmarks.common import read_jsonl, report, run
from tests.fakes.loopback import Loopback
from tests.support import call, spawn, text

_TOKEN = re.compile(r"[\u3400-\u9fff]|[^\W_\u3400-\u9fff]+")


def tokens(words):
    return f" {' '.join(_TOKEN.findall(unicodedata.normalize('NFKC', words).lower()))} "


async def main(folder):
    survived = defaultdict(list)
    with Loopback({"*": lambda request: (folder / request.path[1:]).read_bytes()}) as site:
        async with spawn("serve", "--allow-private", "--budget", "off") as client:
            for row in read_jsonl(folder / "reading.jsonl"):
                url = f"{site.url}/{row['doc']}"
                result = await call(client, "browse", url=url, goal=row["question"], max_chars=4000)
                # The header, the gap markers and the block hold numbers that could match by chance.
                body = text(result).partition("\n\n")[2].rpartition("\n\n<budget>")[0]
                assert len(body) <= 4000
                shown = tokens(re.sub(r"offset=\d+", "gap", body))
                survived[row["source"]].append(any(tokens(answer) in shown for answer in row["answers"]))
    everything = [each for rows in survived.values() for each in rows]
    blind = survived["nq"] + survived["qasper"]
    report(f"all {len(everything)} questions", sum(everything) / len(everything), at_least=0.9)
    report(f"the {len(blind)} of nq and qasper", sum(blind) / len(blind), at_least=0.72)


if __name__ == "__main__":
    run(main, data="the data folder")
