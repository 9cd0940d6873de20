"""Other people's clients and suites, against the real server."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from bats_clients.processes.launch import COMMAND
from bats_server import __version__
from tests.interop.tools import FOLDER, node
from tests.support import BLOCK, http_server, needs

SCENARIOS = [
    *(
        "server-initialize",
        "server-session-lifecycle",
        "ping",
        "tools-list",
        "resources-list",
        "prompts-list",
    ),
    *("server-sse-multiple-streams", "dns-rebinding-protection", "caching", "http-header-validation"),
    "sep-2164-resource-not-found",
]


def output_of(command, **options):
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def inspector(target, folder):
    if not target[0].startswith("http"):
        entry = {"command": target[0], "args": target[1:], "env": dict(os.environ)}
        (folder / "mcp.json").write_text(json.dumps({"mcpServers": {"bats": entry}}))
    where = (
        [*target, "--transport", "http"]
        if len(target) == 1
        else ["--config", folder / "mcp.json", "--server", "bats"]
    )
    call = ["--method", "tools/call", "--tool-name", "search", "--tool-arg", 'query=["a", "b"]']
    return [*node("@modelcontextprotocol/inspector/clients/launcher/build/index.js"), "--cli", *where, *call]


def python_1(target, _):
    needs((FOLDER / ".venv").is_dir(), "make tests/interop/.venv, as docs/architecture.md says")
    return [next((FOLDER / ".venv").glob("[bS]*/python*")), FOLDER / "python1_client.py", *target]


CLIENTS = {
    "inspector": inspector,
    "typescript sdk": lambda target, _: [*node("../typescript_client.js"), "sdk", *target],
    "typescript client": lambda target, _: [*node("../typescript_client.js"), "client", *target],
    "python mcp 1.x": python_1,
}


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_gets_the_block_over_stdio_and_http(name, tmp_path, monkeypatch):
    monkeypatch.setenv("BATS_SESSION", "job")
    monkeypatch.setenv("HOME", str(tmp_path))
    with http_server("serve") as server:
        for spent, target in ((2, [*COMMAND, "serve"]), (4, [server.url])):
            result = json.loads(output_of(CLIENTS[name](target, tmp_path)))
            [part] = result["content"]
            assert BLOCK.search(part["text"]) and f"Query Budget Used: {spent}," in part["text"]


def test_the_conformance_scenarios_that_apply_to_any_server(tmp_path):
    suite = node("@modelcontextprotocol/conformance/dist/index.js")
    with http_server("serve") as server:
        for scenario in SCENARIOS:
            assert " 0 failed" in output_of(
                [*suite, "server", "--url", server.url, "--scenario", scenario], cwd=tmp_path
            )


def test_the_desktop_bundles_manifest_is_valid():
    manifest = Path(__file__).parents[2] / "manifest.json"
    assert "passes" in output_of([*node("@anthropic-ai/mcpb/dist/cli/cli.js"), "validate", manifest])
    assert json.loads(manifest.read_text())["version"] == __version__
