"""The gateway's CPU for a turn of a long conversation, against parsing that request and writing it again."""

import json
import time
from itertools import count

import httpx

from bats_clients.processes.launch import COMMAND
from benchmarks.common import providing, report, run
from benchmarks.gateway_overhead import TOOLS, WAITING_CHILD, relay
from tests.fakes.dialects import Messages, Said, as_sse
from tests.fakes.loopback import Request, Response

ROUNDS, BURST = 5, 20
RESULT = "A line of a source file, as a tool would give it.\n" * 48
FIELDS = {"model": "claude-opus-5-5", "max_tokens": 32_000, "stream": True, "system": "Be good. " * 1200}
_ids = count()


def turn():
    call = {"type": "tool_use", "id": f"toolu_{next(_ids):024}", "name": "tool0", "input": {"path": "a/b.py"}}
    thought = {"type": "thinking", "thinking": "", "signature": "c2ln" * 50}
    return [
        {"role": "assistant", "content": [thought, {"type": "text", "text": "Let me look."}, call]},
        {"role": "user", "content": [{"type": "tool_result", "tool_use_id": call["id"], "content": RESULT}]},
    ]


def answer(sent):
    said = Said("On.", [("toolu_1", "tool0", {})], fresh=800, cached=len(sent.body) // 4)
    events = Messages().events(said, Request("POST", "", sent.headers, b'{"model": "m"}'))
    return Response(b"".join(map(as_sse, events)), headers={"Content-Type": "text/event-stream"})


def milliseconds_a_turn(process, url, turns):
    """Of the gateway and of `json`, with the request's size. Each request has one new turn at its end."""
    earlier = [{"role": "user", "content": f"Go on for {turns} turns."}]
    earlier += [message for _ in range(turns - 1) for message in turn()]
    ours = plain = 0
    with httpx.Client(timeout=60) as client:
        for round in range(ROUNDS + 1):
            bodies = [
                json.dumps({**FIELDS, "tools": TOOLS, "messages": earlier + turn()}) for _ in range(BURST)
            ]
            before = sum(process.cpu_times()[:2])
            for body in bodies:
                assert "message_stop" in client.post(f"{url}/v1/messages", content=body).text
            ours += (sum(process.cpu_times()[:2]) - before) * bool(round)
            before = time.process_time()
            for body in bodies:
                json.dumps(json.loads(body))
            plain += (time.process_time() - before) * bool(round)
    return 1000 * ours / ROUNDS / BURST, 1000 * plain / ROUNDS / BURST, len(body)


async def main():
    capped = (*COMMAND, "run", "--budget", "usd=10000", "--daily", "off", "--", *WAITING_CHILD)
    with providing() as provider, relay(*capped) as (process, url):
        provider.routes["*"] = answer
        times = {}
        for turns in (20, 200, 2000):
            times[turns], plain, size = milliseconds_a_turn(process, url, turns)
            provider.requests.clear()
            name = f"{turns} turns, {size // 1000} KB: CPU ms {times[turns]:.1f} against {plain:.1f}, ratio"
            report(name, times[turns] / plain, at_most=3 if turns == 200 else None)
    for turns in (20, 200):
        report(f"{10 * turns} turns over {turns}", times[10 * turns] / times[turns], at_most=12)


if __name__ == "__main__":
    run(main)
