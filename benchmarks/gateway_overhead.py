"""The gateway's CPU against a bare relay, its memory, and how soon `run` starts its child."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from statistics import median

import httpx
import psutil

from bats_clients.processes.launch import COMMAND
from benchmarks.common import peak_megabytes, providing, report, run
from tests.fakes.dialects import Messages, Said, as_sse
from tests.fakes.loopback import Response
from tests.support import spawn

ROUNDS, BURST = 10, 40
TOOLS = [{"name": f"tool{n}", "description": "What it does. " * 100, "input_schema": {}} for n in range(25)]
WAITING_CHILD = ("sh", "-c", "echo $ANTHROPIC_BASE_URL; read _")


@contextmanager
def relay(*command):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield psutil.Process(process.pid), process.stdout.readline().strip()
        finally:
            process.terminate()


def request(number):
    """About 50 KB, as a coding agent sends it: tools, a system prompt, and a turn with its result."""
    call = {"type": "tool_use", "id": "toolu_0123456789abcdefghij", "name": "tool0", "input": {}}
    result = {"type": "tool_result", "tool_use_id": call["id"], "content": f"{number} " + "line " * 500}
    messages = [
        {"role": "user", "content": "Go."},
        {"role": "assistant", "content": [call]},
        {"role": "user", "content": [result]},
    ]
    fields = {"model": "claude-opus-5-5", "max_tokens": 32_000, "stream": True, "system": "Be good. " * 1200}
    return json.dumps({**fields, "tools": TOOLS, "messages": messages})


def answering(words, seconds_apart):
    said = Said("word " * words, fresh=600, cached=12_000)

    def answer(sent):
        chunks = [as_sse(event) for event in Messages().events(said, sent)]
        paced = (time.sleep(seconds_apart) or chunk for chunk in chunks)
        return Response(
            paced if seconds_apart else b"".join(chunks), headers={"Content-Type": "text/event-stream"}
        )

    return answer


def cpu_and_memory():
    bare = (sys.executable, Path(__file__).with_name("bare_relay.py"))
    capped = (*COMMAND, "run", "--budget", "usd=1000", "--daily", "off", "--", *WAITING_CHILD)
    with (
        providing() as provider,
        relay(*capped) as ours,
        relay(*bare, provider.url) as theirs,
        httpx.Client() as client,
    ):
        for name, words, apart in (
            ("58 events, 0.2 ms apart", 50, 0.0002),
            ("58 events at once", 50, 0),
            ("8 events at once", 0, 0),
        ):
            provider.routes["*"] = answering(words, apart)
            seconds = {ours: 0, theirs: 0}
            for round, (process, url) in product(range(ROUNDS + 1), seconds):
                before = sum(process.cpu_times()[:2])
                for number in range(BURST):
                    assert "message_stop" in client.post(f"{url}/v1/messages", content=request(number)).text
                seconds[process, url] += (sum(process.cpu_times()[:2]) - before) * bool(round)
            mine, plain = (1000 * each / ROUNDS / BURST for each in seconds.values())
            report(f"{name}: CPU ms {mine:.2f} against {plain:.2f}, ratio", mine / plain, at_most=2.5)
        report("peak memory, MB", peak_megabytes(ours[0]), at_most=120)


async def launch():
    child, server = [], []
    for _ in range(11):
        started = time.perf_counter()
        with relay(*COMMAND, "run", "--", *WAITING_CHILD):
            child.append(1000 * (time.perf_counter() - started))
        started = time.perf_counter()
        async with spawn("serve") as client:
            await client.list_tools()
            server.append(1000 * (time.perf_counter() - started))
    ours, theirs = median(child), median(server)
    report(
        f"the child starts after {ours:.0f} ms and serve after {theirs:.0f}, ratio",
        ours / theirs,
        at_most=1.3,
    )


async def main():
    cpu_and_memory()
    await launch()


if __name__ == "__main__":
    run(main)
