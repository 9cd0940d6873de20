"""Sixteen streams on four formats run a cap down: undisturbed, with dropped streams, and with kill -9."""

import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx

from bats_clients.processes.launch import COMMAND
from bats_server.ledger.admin import find_session
from bats_server.ledger.costs import bill
from benchmarks.common import providing, report, run
from tests.fakes.dialects import Said
from tests.server.gateway.support import MODEL_PRICES, PLAIN_REQUESTS
from tests.support import the_ledger

CAP_NANOS = 20 * 10**9
chance = random.Random(1)


def slowly(chunks, dropping):
    for chunk in chunks:
        time.sleep(0.005)
        if chance.random() < dropping:
            raise ConnectionError
        yield chunk


def until_refused(url, wire, hanging_up):
    path, body = PLAIN_REQUESTS[wire]
    with httpx.Client(timeout=60) as client, suppress(httpx.ConnectError):
        while True:
            with (
                suppress(httpx.RemoteProtocolError, httpx.ReadError),
                client.stream("POST", url + path, json=body) as reply,
            ):
                if reply.status_code == 402:
                    return
                any(chance.random() < hanging_up for _ in reply.iter_raw())


def spend(session, provider, hanging_up=0.0, kill_after=None):
    flags = ("--session", session, "--budget", "usd=20", "--daily", "off", "--model-prices", MODEL_PRICES)
    child = ("sh", "-c", "echo $ANTHROPIC_BASE_URL; read _")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with (
        subprocess.Popen([*COMMAND, "run", *flags, "--", *child], **pipes) as process,
        ThreadPoolExecutor(16) as pool,
    ):
        url = process.stdout.readline().strip().removesuffix("/anthropic")
        if kill_after:
            count = len(provider.requests) + kill_after
            threading.Thread(target=lambda: (provider.wait_for(count), process.kill())).start()
        list(pool.map(lambda wire: until_refused(url, wire, hanging_up), list(PLAIN_REQUESTS) * 4))


async def main():
    for name, dropping, kill_after in (
        ("undisturbed", 0, None),
        ("dropped streams", 0.003, None),
        ("kill -9", 0, 40),
    ):
        with providing(
            lambda seen: Said("word " * 5, output=chance.choice([50, 400, 2000, 10**6] + [300] * 12))
        ) as provider:
            provider.deliver = lambda chunks, dropping=dropping: slowly(chunks, dropping)
            if kill_after:
                spend(name, provider, kill_after=kill_after)
            spend(name, provider, hanging_up=dropping)
        with the_ledger() as ledger:
            totals = bill(ledger, session_id=find_session(ledger, name).id).total
        served, unknown = provider.served["nanos"], totals.sums["unpriced"]
        report(f"{name}, {len(provider.seen)} requests: served over the cap", served / CAP_NANOS, at_most=1)
        report(f"{name}: nano-dollars billed that were not served", max(totals.cost - served, 0), at_most=0)
        missing = max(served - totals.cost - totals.sums["held"], 0)
        report(
            f"{name}: nano-dollars served that are neither billed nor held ({unknown} unknown)",
            missing,
            at_most=0,
        )


if __name__ == "__main__":
    run(main)
