"""Whatever happens in the middle of a call, it ends, the ledger adds up, and no process is left."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import anyio
import httpx2
import psutil
import pytest
from anyio.to_thread import run_sync
from mcp.shared.exceptions import MCPError

from bats_clients.processes.launch import COMMAND
from tests.server.proxy.test_proxy import UPSTREAM
from tests.support import BLOCK, call, connect, eventually, http_server, logged, over_http, text, used

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
HELLO = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "raw", "version": "1"}}


@contextmanager
def raw_stdio(*arguments):
    """Start a server whose pipes the test holds itself."""
    with subprocess.Popen(
        [*COMMAND, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:

        def send(method, params, number=1):
            line = f'{{"jsonrpc": "2.0", "id": {number}, "method": "{method}", "params": {params}}}'
            print(line, file=server.stdin, flush=True)

        server.send = send
        send("initialize", json.dumps(HELLO), 0)
        server.stdout.readline()
        try:
            yield server
        finally:
            server.kill()


async def all_end(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert processes
    await eventually(lambda: all(map(gone, processes)))


@pytest.mark.parametrize("how", ["terminate", "hang up"])
async def test_a_stdio_server_that_is_stopped_mid_batch_settles_and_leaves_nothing(how, site, cold):
    site.routes["*"] = site.hang
    with raw_stdio("serve", "--allow-private") as server:
        server.send(
            "tools/call",
            json.dumps({"name": "browse", "arguments": {"url": [f"{site.url}/{n}" for n in range(3)]}}),
        )
        site.wait_for(3)
        await eventually(psutil.Process(server.pid).children)
        workers = psutil.Process(server.pid).children()
        server.terminate() if how == "terminate" else server.stdin.close()
        assert server.wait(20) == 0
        await all_end(workers)
    assert [(entry.state, entry.units) for entry in logged()] == [("cancelled", 1)] * 3


@pytest.mark.parametrize("how", ["terminate", "hang up"])
async def test_a_proxy_that_is_stopped_takes_its_frozen_upstream_with_it(how, tmp_path, cold):
    with raw_stdio("proxy", "--", sys.executable, UPSTREAM, str(tmp_path / "log")) as server:
        server.send("tools/call", '{"name": "freeze"}')
        await eventually((tmp_path / "log").exists)
        upstreams = psutil.Process(server.pid).children()
        server.terminate() if how == "terminate" else server.stdin.close()
        assert server.wait(20) == 0
        await all_end(upstreams)
    assert [(entry.state, entry.units) for entry in logged()] == [("cancelled", 1)]


@pytest.mark.parametrize("how", ["disconnect", "terminate"])
@pytest.mark.parametrize("workers", ["1", "2"])
async def test_an_http_call_that_is_cut_off_mid_batch_is_settled(how, workers, serper, cold):
    serper.routes["/search"] = serper.hang
    with http_server("serve", "--workers", workers) as server:
        async with over_http(server.url) as client, anyio.create_task_group() as group:

            async def search():
                with pytest.raises(MCPError):
                    await client.call_tool("search", {"query": ["a", "b"]})

            group.start_soon(search)
            await run_sync(serper.wait_for, 2)
            processes = [psutil.Process(server.pid), *psutil.Process(server.pid).children()]
            if how == "terminate":
                server.terminate()
                await all_end(processes)
            group.cancel_scope.cancel()
        await eventually(lambda: [(entry.state, entry.units) for entry in logged()] == [("cancelled", 1)] * 2)


async def test_a_provider_that_hangs_is_given_up_on(serper, monkeypatch):
    monkeypatch.setattr(
        "bats_server.net.http._TIMEOUT", dict.fromkeys(("connect", "read", "write", "pool"), 3)
    )
    serper.queue = [serper.hang]
    async with connect() as client:
        result = await call(client, "search", query=["a", "b"])
    assert "timed out" in text(result) and used(result) == 1 and len(serper.requests) == 2


@pytest.mark.parametrize(
    "garbage", [b"\xff\0", b"[" * 100_000, {"organic": "x"}, {"organic": [{"link": {}}]}], ids=range(4)
)
async def test_a_provider_that_answers_garbage_costs_no_unit(garbage, serper):
    serper.queue = [garbage]
    async with connect() as client:
        result = await call(client, "search", query="a")
    assert result.is_error and "cannot be read" in text(result) and used(result) == 0


MONSTERS = {
    "nested": "[" * 150 + "]" * 150,
    "nested past the parser": "[" * 100_000 + "]" * 100_000,
    "nested in a string": json.dumps("[" * 100_000),
    "long": json.dumps("x" * 20_000_000),
    "wide": json.dumps(["x"] * 500_000),
}


def test_monstrous_arguments_are_answered_and_free_over_stdio(serper):
    with raw_stdio("serve") as server:
        for monster in MONSTERS.values():
            server.send("tools/call", f'{{"name": "search", "arguments": {{"query": {monster}}}}}')
            reply = json.loads(server.stdout.readline())
            assert reply["id"] in (1, None) and len(str(reply)) < 20_000
            assert "error" in reply or BLOCK.search(reply["result"]["content"][0]["text"])
    assert serper.requests == [] and not any(entry.units for entry in logged())


def test_monstrous_arguments_are_answered_and_free_over_http(serper):
    headers = {"Accept": "application/json, text/event-stream", "Content-Type": "application/json"}
    with http_server("serve") as server:
        for monster in MONSTERS.values():
            params = f'{{"name": "search", "arguments": {{"query": {monster}}}}}'
            reply = httpx2.post(
                server.url,
                content=f'{{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {params}}}',
                headers=headers,
            )
            assert reply.status_code in (400, 413) or '"isError":true' in reply.text
    assert serper.requests == [] and not any(entry.units for entry in logged())


def test_nothing_depends_on_the_locales_encoding(cold):
    strict = {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONIOENCODING": "ascii", "PYTHONUTF8": "0"}
    run = subprocess.run([*COMMAND, "demo", "港口 budget"], env=os.environ | strict, capture_output=True)
    assert run.returncode == 0 and "港口".encode() in run.stdout and b"/bats_" not in run.stderr
