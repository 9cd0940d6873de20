"""Launch time, idle memory and the time of a call, each against a bare SDK server or proxy."""

import os
import sys
import time
from pathlib import Path
from statistics import median

from mcp import Client, StdioServerParameters

from benchmarks.common import descendants, median_milliseconds, report, run
from benchmarks.large_ledger import fill_the_ledger
from tests.interop.tools import everything
from tests.support import spawn

CALLS = 1000
ROOMY = ("--budget", "search=1m,browse=1m", "--daily", "usd=1000")


def bare(*upstream):
    script = str(Path(__file__).with_name("bare.py"))
    return Client(StdioServerParameters(command=sys.executable, args=[script, *upstream]))


def calling(client, tool, **arguments):
    async def contender(_):
        assert not (await client.call_tool(tool, arguments)).is_error

    return contender


async def launch():
    samples = {"bats": [], "bare": []}
    for _ in range(11):
        for name, start in (("bats", lambda: spawn("serve")), ("bare", bare)):
            started = time.perf_counter()
            async with start() as client:
                await client.list_tools()
                took = 1000 * (time.perf_counter() - started)
                samples[name].append((took, sum(each.memory_info().rss for each in descendants()) / 2**20))
    for i, measure in enumerate(("launch to tools/list, ms", "idle memory, MiB")):
        ours, theirs = (median(sample[i] for sample in each) for each in samples.values())
        report(f"{measure} {ours:.0f} against {theirs:.0f}, ratio", ours / theirs, at_most=1.3)


async def cached_search():
    fill_the_ledger()
    empty_ledger = ("--db", str(Path(os.environ["BATS_HOME"], "empty.db")))
    async with (
        spawn("serve", *ROOMY, *empty_ledger) as empty,
        spawn("serve", *ROOMY) as full,
        bare() as plain,
    ):
        contenders = {
            "cached search": calling(empty, "search", query=["tides"]),
            "cached search on a million rows": calling(full, "search", query=["tides"]),
            "bare no-op": calling(plain, "echo", message="tides"),
        }
        on_empty, on_full, no_op = await median_milliseconds(contenders, CALLS)
    report("cached search over a bare no-op", on_empty / no_op, at_most=3)
    report("a million rows over none", on_full / on_empty, at_most=1.2)


async def proxied_call():
    ledger = ("--db", str(Path(os.environ["BATS_HOME"], "proxy.db")))
    async with (
        spawn("proxy", "--budget", "total=1m", *ledger, "--", *everything()) as ours,
        bare(*everything()) as theirs,
    ):
        contenders = {
            name: calling(client, "echo", message="tides")
            for name, client in (("proxy", ours), ("bare proxy", theirs))
        }
        metered, plain = await median_milliseconds(contenders, CALLS)
    report("proxied call over a bare proxy's", metered / plain, at_most=1.5)


async def main():
    for measure in (launch, cached_search, proxied_call):
        await measure()


if __name__ == "__main__":
    run(main)
