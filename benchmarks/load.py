"""200 concurrent HTTP sessions for 60 s, each sending searches as fast as it is answered."""

import time
from collections import Counter
from statistics import quantiles

import anyio
import psutil

from benchmarks.common import report, run
from tests.support import costs, http_server, over_http, used

SESSIONS, SECONDS = 200, 60


async def endless_sessions(server):
    memory = []
    async with over_http(server.url) as client:
        for number in range(3000):
            await client.call_tool("budget", meta={"bats/session": f"new {number}"})
            if number in (500, 2999):
                memory.append(psutil.Process(server.pid).memory_info().rss)
    report("memory after 3,000 more sessions over that after 500", memory[1] / memory[0], at_most=1.02)


async def main():
    latencies, tally, memory = [], Counter(), []
    everyone_is_in, deadline = anyio.Event(), 0

    async def agent(url, number):
        async with over_http(url, {"Bats-Session": f"agent {number}"}) as client:
            await client.list_tools()
            tally["connected"] += 1
            await everyone_is_in.wait()
            sent = 0
            while (started := time.perf_counter()) < deadline:
                result = await client.call_tool("search", {"query": [f"topic {number % 10}"]})
                latencies.append(time.perf_counter() - started)
                sent += 1
                tally.update(
                    sent=1, errors=result.is_error, miscounted=not result.is_error and used(result) != sent
                )

    with http_server("serve", "--budget", "search=1m") as server:
        async with anyio.create_task_group() as group:
            for number in range(SESSIONS):
                group.start_soon(agent, server.url, number)
            while tally["connected"] < SESSIONS:
                await anyio.sleep(0.1)
            deadline = time.perf_counter() + SECONDS
            everyone_is_in.set()
            for _ in range(4):
                await anyio.sleep(SECONDS / 4)
                memory.append(psutil.Process(server.pid).memory_info().rss / 2**20)
        await endless_sessions(server)
    report("calls a second", tally["sent"] / SECONDS)
    report("p99, s", quantiles(latencies, n=100)[-1])
    report("errors", tally["errors"], at_most=0)
    report(
        "units over or missing",
        tally["miscounted"] + abs(costs()["calls"]["search"] - tally["sent"]),
        at_most=0,
    )
    report(f"memory at 60 s over that at 15 s ({memory[0]:.0f} MiB)", memory[-1] / memory[0], at_most=1.1)


if __name__ == "__main__":
    run(main)
