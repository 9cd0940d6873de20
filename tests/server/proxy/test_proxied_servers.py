"""Servers that work without the proxy, however they bend the protocol, work through it."""

import json
import os
import stat
import sys
from pathlib import Path

import anyio
import pytest
from mcp import Client
from mcp.shared.exceptions import MCPError
from mcp_types import ToolListChangedNotification

from bats_server.errors import ConfigError, ungrouped
from bats_server.ledger.opening import open_ledger
from bats_server.proxy.app import build_proxy
from bats_server.proxy.targets import Target, read_targets
from bats_server.settings import load_settings
from tests.fakes.remote_upstreams import ProtectedUpstream, SseUpstream
from tests.support import call, cli, spawn, text, used

ROUGH = str(Path(__file__).parents[2] / "fakes" / "rough_upstream.py")
HALF_AN_EMOJI = r'{"content": [{"type": "text", "text": "Open \ud83d"}]}'


def rough(*habits):
    return {"command": sys.executable, "args": ["-S", ROUGH, *habits]}


def proxied(*targets, mode="auto", **flags):
    settings = load_settings({"budget": "total=100", **flags})
    return Client(build_proxy(list(targets), settings, open_ledger(settings)), mode=mode)


async def names(client):
    return [tool.name for tool in (await client.list_tools()).tools]


async def state(client, tool="say"):
    return json.loads(text(await call(client, tool)).partition("\n\n<budget>")[0].rpartition("]\n\n")[2])


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    monkeypatch.setattr("bats_server.proxy.relay.has_a_browser", lambda: False)


@pytest.mark.parametrize("habit", ["strict", "mute"])
@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_a_rough_server_starts_and_each_tool_that_has_a_name_is_listed(habit, mode):
    async with proxied(Target(name="x", **rough(habit)), mode=mode) as client:
        tools = (await client.list_tools()).tools
        assert not (await call(client, "odd")).is_error
    assert [tool.name for tool in tools] == ["say", "bare", "odd", "worse"] and tools[3].title == "Worse"


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_an_odd_result_comes_through(mode):
    results = {
        HALF_AN_EMOJI: "Open ?",
        '{"structuredContent": {"open": true}}': '{"open": true}',
        '{"content": null, "structuredContent": [1]}': '{"result": [1]}',
        '{"content": "Open", "isError": null}': "Open",
        '{"content": [{"type": "text", "text": {"a": 1}}]}': '{"a": 1}',
        '{"content": [{"type": "json", "data": 1}]}': '{"type": "json", "data": 1}',
    }
    async with proxied(Target(name="x", **rough()), mode=mode) as client:
        for written, shown in results.items():
            result = await client.call_tool("say", {"result": written})
            assert not result.is_error and text(result).startswith(shown), written


async def test_one_calls_timeout_leaves_a_healthy_server_alone():
    async with proxied(Target(name="x", **rough()), timeout="1s") as client:
        before = await state(client)
        assert "did not answer within 1 s" in text(await call(client, "say", ignore=True))
        assert (await state(client))["pid"] == before["pid"]


async def test_healthy_servers_do_not_wait_and_a_late_one_is_announced_and_remembered(tmp_path):
    gate, changed = tmp_path / "gate", anyio.Event()
    servers = {
        "ok": rough(),
        "late": rough(f"gate={gate}", "tool=tardy"),
        "gone": {"command": "nonesuch"},
        "bad": {},
    }
    (tmp_path / "mcp.json").write_text(json.dumps({"mcpServers": servers}))

    async def on_message(message):
        if isinstance(message, ToolListChangedNotification):
            changed.set()

    async with spawn(
        "proxy", "--servers", str(tmp_path / "mcp.json"), mode="legacy", message_handler=on_message
    ) as client:
        assert "say" in await names(client) and "tardy" not in await names(client)
        assert "'nonesuch' was not found" in client.instructions
        assert "late has not listed its tools yet" in text(await call(client, "tardy"))
        gate.touch()
        await changed.wait()
        assert "tardy" in await names(client) and not (await call(client, "tardy")).is_error
    gate.unlink()
    async with proxied(*read_targets(tmp_path / "mcp.json")) as client:
        assert "tardy" in await names(client)
        gate.touch()
        assert not (await call(client, "tardy")).is_error


async def test_a_vs_code_file_means_what_it_means_there(tmp_path, monkeypatch):
    (tmp_path / ".vscode").mkdir()
    (tmp_path / ".env").write_text("# Mine\r\nexport FRUIT='fig tart'\r\nNUT=pecan\r\n", encoding="utf-16")
    habits = ("root=${workspaceFolder}${/}src", "key=${input:api-key}", "unset=${env:NONESUCH}", "own=${f}")
    entry = rough(*habits) | {"envFile": "${workspaceFolder}/.env", "env": {"NUT": "almond", "DEBUG": True}}
    (path := tmp_path / ".vscode" / "mcp.json").write_text(json.dumps({"servers": {"x": entry}}))
    with pytest.raises(ConfigError, match="set BATS_INPUT_API_KEY"):
        read_targets(path)
    monkeypatch.setenv("BATS_INPUT_API_KEY", "k")
    async with proxied(*read_targets(path)) as client:
        seen = await state(client)
    assert seen["habits"] == {"root": f"{tmp_path}{os.sep}src", "key": "k", "unset": "", "own": "${f}"}
    assert [seen["env"][name] for name in ("FRUIT", "NUT", "DEBUG")] == ["fig tart", "almond", "true"]
    assert seen["cwd"] == str(tmp_path)


@pytest.mark.parametrize("path", ["/sse", "/events"])
async def test_a_legacy_address_is_reached_over_sse(path):
    with SseUpstream() as server:
        async with proxied(Target(name="x", url=server.url + path)) as client:
            assert text(await call(client, "say", result=HALF_AN_EMOJI)).startswith("Open ?")


@pytest.mark.parametrize(
    "path, headers, said",
    [
        ("/mcp", {}, "needs authorisation.*bats-mcp proxy --login --url"),
        ("/mcp", {"Authorization": "Bearer stale"}, "rejects the authorisation"),
        ("/nothing", {}, "answered with HTTP 404"),
    ],
)
async def test_where_nobody_can_log_in_the_cause_and_the_fix_are_named(path, headers, said):
    with ProtectedUpstream() as server, pytest.raises(MCPError, match=said), ungrouped():
        async with proxied(Target(name="x", url=server.url + path, headers=headers), mode="legacy"):
            pass


@pytest.mark.skipif(sys.platform == "win32", reason="checks POSIX permissions")
@pytest.mark.parametrize(
    "open_methods", [(), ("server/discover", "initialize", "notifications/initialized", "tools/list")]
)
async def test_a_login_is_kept_in_private_and_refreshed(open_methods, tmp_path, home, monkeypatch):
    browser = tmp_path / "browser"
    browser.write_text(f"#!{sys.executable}\nimport sys, urllib.request\nurllib.request.urlopen(sys.argv[1])")
    browser.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(browser))
    with ProtectedUpstream() as server:
        server.open_methods, url = open_methods, f"{server.url}/mcp"
        if open_methods:
            async with spawn("proxy", "--url", url) as client:
                assert not (await call(client, "say")).is_error
        else:
            assert "can be reached" in cli("proxy", "--login", "--url", url).stdout
        async with proxied(Target(name="x", url=url), session="second") as client:
            assert used(await call(client, "say", result="{}"), "total") == 1
            server.token = "expired"
            assert not (await call(client, "say", result="{}")).is_error
    assert server.grants == ["authorization_code", "refresh_token"]
    holders = [path for path in home.rglob("*") if path.is_file() and b"secret-token" in path.read_bytes()]
    assert holders and all(stat.S_IMODE(path.stat().st_mode) == 0o600 for path in holders)
