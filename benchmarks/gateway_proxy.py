"""The run's proxy: a tunnel against a bare asyncio relay, a metered request's CPU, and the child's start."""

import asyncio
import os
import socket
import ssl
import sys
import threading
import time
from base64 import b64encode
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import httpx
import trustme

from bats_clients.processes.launch import COMMAND
from benchmarks.common import peak_megabytes, report, run
from benchmarks.gateway_overhead import BURST, ROUNDS, answering, relay, request
from tests.fakes.provider import Provider

MEGABYTE = bytes(10**6)
SHOWS_ITS_VARIABLES = ("sh", "-c", "echo $HTTPS_PROXY $SSL_CERT_FILE $ANTHROPIC_BASE_URL; read _")


async def bare_relay(far_port):
    async def copy(reader, writer):
        while chunk := await reader.read(256 * 1024):
            writer.write(chunk)
            await writer.drain()
        writer.close()

    async def serve(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", far_port, limit=256 * 1024)
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


def serve_downloads(listener):
    while True:
        with listener.accept()[0] as connection:
            for _ in range(int(connection.recv(10))):
                connection.sendall(MEGABYTE)


def megabytes_a_second(port, head, megabytes):
    """It reads more slowly than the server writes at first, so a relay with no back-pressure would grow."""
    with socket.create_connection(("127.0.0.1", port)) as connection:
        if head:
            connection.sendall(head)
            assert b" 200 " in connection.recv(1000)
        connection.sendall(str(megabytes).encode())
        time.sleep(0.5)
        started, received, buffer = time.perf_counter(), 0, bytearray(2**20)
        while count := connection.recv_into(buffer):
            received += count
    assert received == megabytes * 10**6
    return megabytes / (time.perf_counter() - started)


def tunnel():
    listener = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=serve_downloads, args=(listener,), daemon=True).start()
    far_port = listener.getsockname()[1]
    bare = (sys.executable, "-m", "benchmarks.gateway_proxy", str(far_port))
    with (
        relay(*COMMAND, "run", "--", *SHOWS_ITS_VARIABLES) as (process, shown),
        relay(*bare) as (_, bare_port),
    ):
        proxy = urlsplit(shown.split()[0])
        credentials = b64encode(f"{proxy.username}:{proxy.password}".encode()).decode()
        lines = (
            f"CONNECT 127.0.0.1:{far_port} HTTP/1.1",
            f"Proxy-Authorization: Basic {credentials}",
            "",
            "",
        )
        head = "\r\n".join(lines).encode()
        megabytes_a_second(proxy.port, head, 1)
        before = peak_megabytes(process)
        speeds = [
            (megabytes_a_second(proxy.port, head, 200), megabytes_a_second(int(bare_port), b"", 200))
            for _ in range(7)
        ]
        ours, theirs = map(median, zip(*speeds, strict=True))
        report(
            f"200 MB through a tunnel: {ours:.0f} MB/s against {theirs:.0f}, ratio",
            ours / theirs,
            at_least=0.5,
        )
        report("growth of peak memory, MB", peak_megabytes(process) - before, at_most=10)


def metered_request(folder):
    """Both ways lead to one provider over TLS, under two names."""
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1", "localhost").configure_cert(tls)
    authority.cert_pem.write_to_path(roots := folder / "roots.pem")
    with Provider(tls=tls) as provider:
        provider.routes["*"] = answering(50, 0)
        os.environ.update(SSL_CERT_FILE=str(roots), ANTHROPIC_BASE_URL=f"https://127.0.0.1:{provider.port}")
        flags = ("--budget", "usd=1000", "--daily", "off", "--model-host", f"localhost:{provider.port}")
        with relay(*COMMAND, "run", *flags, "--", *SHOWS_ITS_VARIABLES) as (process, shown):
            proxy, bundle, variable = shown.split()
            ways = {
                f"https://localhost:{provider.port}": httpx.Client(
                    proxy=proxy, verify=ssl.create_default_context(cafile=bundle)
                ),
                variable: httpx.Client(),
            }
            seconds = dict.fromkeys(ways, 0)
            for round, (url, client) in product(range(ROUNDS + 1), ways.items()):
                before = sum(process.cpu_times()[:2])
                for number in range(BURST):
                    assert "message_stop" in client.post(f"{url}/v1/messages", content=request(number)).text
                seconds[url] += (sum(process.cpu_times()[:2]) - before) * bool(round)
    proxied, direct = (1000 * each / ROUNDS / BURST for each in seconds.values())
    report(
        f"CPU ms through the proxy {proxied:.2f}, by a variable {direct:.2f}, ratio",
        proxied / direct,
        at_most=1.5,
    )


def launch():
    times = {"on": [], "off": []}
    for _, intercept in product(range(15), times):
        started = time.perf_counter()
        with relay(*COMMAND, "run", "--intercept", intercept, "--", *SHOWS_ITS_VARIABLES):
            times[intercept].append(1000 * (time.perf_counter() - started))
    on, off = map(median, times.values())
    report(
        f"the child starts after {on:.0f} ms, and without the proxy {off:.0f}, ratio", on / off, at_most=1.5
    )


async def main():
    launch()
    tunnel()
    with TemporaryDirectory() as folder:
        metered_request(Path(folder))


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].isdecimal():
        asyncio.run(bare_relay(int(sys.argv[1])))
    run(main)
