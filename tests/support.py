"""Ways to start the real product and to read its results."""

import os
import re
import subprocess
from contextlib import asynccontextmanager, closing, contextmanager

import anyio
import httpx2
import pytest
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client

from bats_clients.agents.deps import AgentDeps, models_by_role
from bats_clients.agents.solving import solve
from bats_clients.agents.state import Task
from bats_clients.agents.strategy import compose
from bats_clients.processes.launch import COMMAND
from bats_server.ledger import admin
from bats_server.ledger.costs import bill
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database, open_ledger
from bats_server.mcp_server.app import build_server
from bats_server.models.metered import closing_models
from bats_server.settings import load_settings

OUTSIDE_VARIABLES = re.compile(
    r"(BATS|GOOGLE|GEMINI|ANTHROPIC|OPENAI|OLLAMA|CLAUDE|CODEX|CRAWL4AI|XDG)_.*|.*_API_KEY|\w+_proxy", re.I
)
BLOCK = re.compile(r"<budget>\n[^<]+\nLevel: (HIGH|MEDIUM|LOW|CRITICAL)\. [^\n<]+\n</budget>\Z")


def connect(mode="auto", client_info=None, **flags):
    """A real client on a server in this process."""
    settings = load_settings(flags)
    return Client(build_server(settings, open_ledger(settings)), mode=mode, client_info=client_info)


def spawn(*arguments, mode="auto", **options):
    """A real client on `bats-mcp ARGUMENTS`, over stdio."""
    launch = StdioServerParameters(command=COMMAND[0], args=[*COMMAND[1:], *arguments], env=dict(os.environ))
    return Client(launch, mode=mode, **options)


@contextmanager
def http_server(*arguments):
    """The process of `bats-mcp ARGUMENTS --http 0`, with its `url`."""
    command = [*COMMAND, arguments[0], "--http", "0", *arguments[1:]]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            announcement = process.stderr.readline()
            assert "serving" in announcement, announcement + process.stderr.read()
            process.url = announcement.split()[-1]
            yield process
        finally:
            process.terminate()


@asynccontextmanager
async def over_http(url, headers=None, **options):
    async with (
        httpx2.AsyncClient(headers=headers, timeout=60) as http,
        Client(
            streamable_http_client(url, http_client=http, keep_open_on_network_error=True), **options
        ) as client,
    ):
        yield client


def cli(*arguments, timeout=120, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=timeout, **options)


async def call(client, tool, meta=None, **arguments):
    """Checks what holds for every result: one text, nothing structured, and one block at its end."""
    result = await client.call_tool(tool, arguments, meta=meta)
    assert len(result.content) == 1 and result.structured_content is None
    assert BLOCK.search(text(result)), text(result)
    assert text(result).count("<budget>") == 1
    return result


def text(result):
    return result.content[-1].text


def data(result):
    return result.meta["bats/result"]


def used(result, key="search"):
    return result.meta["bats/budget"]["limits"][key]["used"]


def session_of(result):
    return result.meta["bats/budget"]["session"]


@contextmanager
def the_ledger():
    with closing(open_database(load_settings({}).ledger_location)) as database:
        yield Ledger(database)


def costs(by="tool"):
    with the_ledger() as ledger:
        return bill(ledger, by).to_json()


def logged():
    """Every entry of every session, oldest first."""
    with the_ledger() as ledger:
        histories = (admin.history(ledger, session)[1] for session, _ in admin.recent_sessions(ledger, 1000))
        return sorted((entry for history in histories for entry in history), key=lambda entry: entry.id)


async def run_agent(strategy=None, guided=True, for_a_person=False, **flags):
    """The loop against a server in this process."""
    settings = load_settings({"model": "openai:gpt-4.1", **flags})
    task = Task(
        question="Which port?", session="job", strategy=strategy or compose(), is_for_a_person=for_a_person
    )
    server = build_server(settings.for_a_client() if guided else settings, open_ledger(settings))
    models = models_by_role(settings)
    async with Client(server) as client, closing_models(models.values()):
        deps = AgentDeps(client, models, settings.prompts, lambda _: None)
        return await solve(deps, task, settings.home / "run.json")


def needs(present, how_to_get_it):
    """Skips the test, except in CI, where everything is meant to be there."""
    if not present:
        (pytest.fail if os.environ.get("REQUIRE_EVERYTHING") else pytest.skip)(how_to_get_it)


async def eventually(condition):
    """For what happens in another process, with no event to wait on."""
    with anyio.fail_after(30):
        while not condition():
            await anyio.sleep(0.02)
