"""Main-text F1 of whole pages: snippets that must appear against snippets that must not."""

import re
from collections import Counter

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


async def main(folder):
    counts = Counter()
    with serve_pages(folder) as site:
        async with spawn("serve", *ONLY_LOOPBACK, "--budget", "off") as client:
            for row in read_jsonl(folder / "pages.jsonl"):
                result = await call(client, "browse", url=f"{site.url}/{row['file']}", max_chars=150_000)
                shown = letters(text(result))
                counts.update("kept" if letters(each) in shown else "lost" for each in row["must_have"])
                counts.update("junk" for each in row["must_not_have"] if letters(each) in shown)
    print(dict(counts))
    report("F1", 2 * counts["kept"] / (2 * counts["kept"] + counts["lost"] + counts["junk"]), at_least=0.92)


if __name__ == "__main__":
    run(main, data="the data folder")
