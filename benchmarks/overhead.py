"""Launch time, idle memory and the time of a call, each against a bare SDK server or proxy."""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from mcp import Client, StdioServerParameters

from bats_clients.processes.launch import COMMAND
from benchmarks.common import descendants, median_milliseconds, report, run
from benchmarks.large_ledger import fill_the_ledger
from tests.interop.tools import everything
from tests.support import spawn

CALLS = 1000
BARE = str(Path(__file__).with_name("bare.py"))
HELLO = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "raw", "version": "1"}}
ROOMY = ("--budget", "search=1m,browse=1m", "--daily", "usd=1000")


def bare(*upstream):
    return Client(StdioServerParameters(command=sys.executable, args=[BARE, *upstream]))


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


@contextmanager
def raw_client(command, tool, **arguments):
    """JSON-RPC by hand, since the SDK's client takes longer over a call than a bare server does."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as server:
        replies = io.BufferedReader(server.stdout)

        def send(**message):
            server.stdin.write(json.dumps({"jsonrpc": "2.0", **message}).encode() + b"\n")

        async def contender(number):
            send(id=number + 1, method="tools/call", params={"name": tool, "arguments": arguments})
            assert not json.loads(replies.readline())["result"].get("isError")

        send(id=0, method="initialize", params=HELLO)
        replies.readline()
        send(method="notifications/initialized")
        yield contender


async def cached_search():
    fill_the_ledger()
    empty_ledger = ("--db", str(Path(os.environ["BATS_HOME"], "empty.db")))
    with (
        raw_client([*COMMAND, "serve", *ROOMY, *empty_ledger], "search", query=["tides"]) as empty,
        raw_client([*COMMAND, "serve", *ROOMY], "search", query=["tides"]) as full,
        raw_client([sys.executable, BARE], "echo", message="tides") as plain,
    ):
        contenders = {"cached search": empty, "cached search on a million rows": full, "bare no-op": plain}
        # In bursts, since a bare server that has just been idle is slow, and that would flatter us.
        on_empty, on_full, no_op = await median_milliseconds(contenders, 3 * CALLS, burst=50)
    report("cached search over a bare no-op", on_empty / no_op, at_most=2.5)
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
