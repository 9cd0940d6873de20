"""A batch of slow pages, growth with a page's size, and a compression bomb."""

import gzip
import time

from benchmarks.common import descendants, median_milliseconds, peak_megabytes, report, run
from tests.fakes.documents import FILLER, article
from tests.fakes.loopback import Loopback, Response
from tests.support import call, spawn, text

FLAGS = ("serve", "--allow-private", "--no-cache", "--budget", "off")
USUAL_BYTES = 100_000


def page(size):
    return article(*(f"Entry {n}. {FILLER * 4}" for n in range(size // (4 * len(FILLER)))))


def memory():
    return sum(map(peak_megabytes, descendants()))


async def slow_batch(site):
    site.routes["*"] = lambda _: time.sleep(1) or page(20_000)
    async with spawn(*FLAGS) as client:
        for state in ("a server's first call", "a later call"):
            started = time.perf_counter()
            result = await call(client, "browse", url=[f"{site.url}/slow/{n}" for n in range(5)])
            report(f"five 1 s pages as {state}, s", time.perf_counter() - started, at_most=1.5)
            assert text(result).count("Entry 0.") == 5


async def growth(site):
    figures = []
    site.routes["/small"] = page(2000)
    for size in (USUAL_BYTES, 10 * USUAL_BYTES):
        site.routes["/sized"] = page(size)
        async with spawn(*FLAGS) as client:

            async def read(_, path="/sized", client=client):
                assert not (await call(client, "browse", url=site.url + path, goal="Entry 77")).is_error

            for number in range(5):
                await read(number, "/small")
            before = memory()
            [took] = await median_milliseconds({f"a page of {size:,} bytes": read}, 7)
            figures.append((took, memory() - before))
            report("  extra memory, MB", figures[-1][1])
    report("time at ten times the size, ratio", figures[1][0] / figures[0][0], at_most=12)
    report("extra memory at ten times the size, ratio", figures[1][1] / figures[0][1], at_most=12)


async def bomb(site):
    body = gzip.compress(gzip.compress(bytes(500_000_000), 1))
    site.routes["/bomb"] = Response(body, headers={"Content-Encoding": "gzip, gzip"})
    async with spawn(*FLAGS) as client:
        await call(client, "browse", url=f"{site.url}/small")
        before = memory()
        assert "once decompressed" in text(await call(client, "browse", url=f"{site.url}/bomb"))
        report("extra memory to refuse a 500 MB bomb, MB", memory() - before, at_most=100)


async def main():
    with Loopback() as site:
        for measure in (slow_batch, growth, bomb):
            await measure(site)


if __name__ == "__main__":
    run(main)
