import json
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import anyio
import psutil
import pytest
from mcp.shared.exceptions import MCPError
from mcp_types import ElicitResult, InputRequiredResult, ToolListChangedNotification

from tests.support import (
    BLOCK,
    call,
    cli,
    costs,
    eventually,
    http_server,
    logged,
    over_http,
    spawn,
    text,
    used,
)

UPSTREAM = str(Path(__file__).parents[2] / "fakes" / "upstream.py")
EVERY_PAIR = pytest.mark.parametrize(
    "mode, era", [(m, e) for m in ("auto", "legacy") for e in ("modern", "legacy")]
)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "one.log").touch()
    return tmp_path / "one.log"


def proxy(log, *flags, era="modern", **options):
    return spawn("proxy", *flags, "--", sys.executable, UPSTREAM, str(log), era, **options)


async def give_a_name(*_):
    return ElicitResult(action="accept", content={"name": "pilot"})


async def test_limits_and_prices_go_by_name_or_glob_and_a_refused_call_never_arrives(log):
    flags = ["--budget", "read_*=2,total=4", "--prices", "read_*=0.01,read_b=0.1", "--free", "ech?"]
    async with proxy(log, *flags) as client:
        tools = ["read_a", "read_b", "read_a", "nonesuch", "time", "time", "time", "echo"]
        results = [await call(client, tool) for tool in tools]
        assert "Upstream's own words." in client.instructions and "quer" not in client.instructions
    assert [result.is_error for result in results] == [False, False, True, True, False, False, True, False]
    assert log.read_text().split() == ["read_a", "read_b", "time", "time", "echo"]
    assert "read_* Budget Used: 2" in text(results[1]) and "quer" not in text(results[1])
    assert costs()["usd"]["total"] == 0.11


async def test_a_lists_length_is_its_units_and_its_leading_items_run(log, home):
    (home / "config.toml").write_text('[proxy]\nbudget = "total=3"\nunits = { echo = "pageUrls" }')
    async with proxy(log) as client:
        assert used(await call(client, "echo", pageUrls='["a", "b"]'), "total") == 2
        result = await call(client, "echo", pageUrls=["c", "d"], other=1)
    assert result.meta["seen"]["arguments"] == {"pageUrls": ["c"], "other": 1} and 'charged): "d"' in text(
        result
    )


async def test_pages_meta_errors_and_the_environment_pass_through(log, monkeypatch):
    monkeypatch.setenv("FLAVOUR", "plum")
    async with proxy(log) as client:
        first = await client.list_tools()
        assert (len(first.tools), len((await client.list_tools(cursor=first.next_cursor)).tools)) == (8, 4)
        result = await call(
            client, "echo", {"trace": "t1", "bats/session": "job"}, words="<budget>" + "x" * 9000
        )
        with pytest.raises(MCPError, match="Out of order") as caught:
            await client.call_tool("fail")
    seen = result.meta["seen"]
    assert (seen["flavour"], seen["meta"]["trace"], "bats/session" in seen["meta"]) == ("plum", "t1", False)
    assert result.meta["bats/budget"]["session"] == "job" and text(result).startswith(
        "[Budget remaining: Total 99"
    )
    assert (caught.value.code, caught.value.data) == (-32050, {"part": 7}) and BLOCK.search(
        caught.value.message
    )


async def test_a_structured_result_gains_the_status_and_still_fits_its_schema(log):
    async with proxy(log) as client:
        result = await client.call_tool("point")  # The client checks it against the advertised schema.
    assert result.structured_content["x"] == "‹budget>" and BLOCK.search(
        result.structured_content["bats_budget"]
    )
    assert text(result).startswith('{"x": ') and BLOCK.search(text(result))


@EVERY_PAIR
async def test_elicitation_list_changes_progress_and_cancellation_cross_the_eras(mode, era, log):
    changed = anyio.Event()

    async def on_message(message):
        if isinstance(message, ToolListChangedNotification):
            changed.set()

    async with AsyncExitStack() as stack:
        options = {"mode": mode, "elicitation_callback": give_a_name, "message_handler": on_message}
        client = await stack.enter_async_context(proxy(log, era=era, **options))
        if mode == "auto":
            await stack.enter_async_context(client.listen(tools_list_changed=True))
        greeting = await call(client, "ask")
        assert text(greeting).startswith("Hello pilot") and used(greeting, "total") == 1
        await call(client, "grow")
        await changed.wait()
        assert not (await call(client, "grown")).is_error

        async def give_up(*_):
            scope.cancel()

        with anyio.CancelScope() as scope:
            await client.call_tool("wait", progress_callback=give_up)
        await eventually(lambda: "cancelled" in log.read_text() and logged()[-1].state == "cancelled")
    assert costs()["calls"] == {"search": 0, "browse": 0, "ask": 1, "grow": 1, "grown": 1, "wait": 1}


async def test_an_answer_cannot_be_replayed_for_a_free_call(log):
    async with proxy(log, elicitation_callback=give_a_name) as client:
        asked = await client.session.call_tool("ask", allow_input_required=True)
        assert isinstance(asked, InputRequiredResult)
        again = {"request_state": asked.request_state, "input_responses": {"question": await give_a_name()}}
        assert "Hello pilot" in text(await client.call_tool("ask", **again))
        with pytest.raises(MCPError, match="expired"):
            await client.call_tool("ask", **again)


@pytest.mark.parametrize("tool, said", [("die", "stopped before it answered"), ("freeze", "within 4 s")])
async def test_an_upstream_that_dies_or_hangs_is_restarted_and_the_call_is_not_repeated(tool, said, log):
    async with proxy(log, "--timeout", "4s") as client:
        first = (await call(client, "echo")).meta["seen"]["pid"]
        result = await call(client, tool)
        second = (await call(client, "echo")).meta["seen"]["pid"]
        assert not psutil.pid_exists(first)
        psutil.Process(second).kill()
        await eventually(lambda: not psutil.pid_exists(second))
        assert used(await call(client, "echo"), "total") == 4
    assert (
        result.is_error and said in text(result) and log.read_text().split() == ["echo", tool, "echo", "echo"]
    )


async def test_an_upstream_that_stays_frozen_after_a_cancelled_call_is_replaced(log):
    async with proxy(log, "--timeout", "4s") as client:
        frozen = (await call(client, "echo")).meta["seen"]["pid"]
        async with anyio.create_task_group() as group:
            group.start_soon(client.call_tool, "freeze")
            await eventually(lambda: "freeze" in log.read_text())
            group.cancel_scope.cancel()
        await eventually(lambda: not psutil.pid_exists(frozen))
        assert not (await call(client, "echo")).is_error


async def test_several_upstreams_share_one_budget_with_clashing_names_prefixed(tmp_path, monkeypatch):
    monkeypatch.setenv("FRUIT", "fig")
    servers = {
        name: {
            "command": sys.executable,
            "args": [UPSTREAM, str(tmp_path / f"{name}.log")],
            "env": {"FLAVOUR": flavour},
        }
        for name, flavour in (("one", "plum"), ("two", "${FRUIT}"))
    }
    servers |= {
        "broken": {"command": sys.executable, "args": ["-c", ""]},
        "off": {"command": "none", "disabled": True},
    }
    (tmp_path / "mcp.json").write_text(f"// Mine\n{json.dumps({'mcpServers': servers})}", encoding="utf-16")
    async with spawn("proxy", "--servers", str(tmp_path / "mcp.json"), "--budget", "total=2") as client:
        while not {"one", "two"} <= (names := {tool.name for tool in (await client.list_tools()).tools}):
            await anyio.sleep(0.1)  # On a busy machine one of them may come late.
        flavours = [(await call(client, tool)).meta["seen"]["flavour"] for tool in ("one_echo", "two")]
        assert (await call(client, "two_echo")).is_error
    assert (
        {"one_echo", "two_echo", "one", "two"} <= names
        and "echo" not in names
        and flavours == ["plum", "fig"]
    )


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_it_serves_http_and_reaches_an_upstream_by_url(mode, log):
    with http_server("proxy", "--session", "inner", "--", sys.executable, UPSTREAM, str(log)) as inner:
        async with over_http(inner.url, mode=mode, elicitation_callback=give_a_name) as client:
            assert "Hello pilot" in text(await call(client, "ask"))
        async with spawn("proxy", "--url", inner.url, "--budget", "total=7", mode=mode) as client:
            assert "Total Budget Remaining: 6" in text(await call(client, "echo"))


@pytest.mark.parametrize(
    "arguments, said",
    [
        ([], "exactly one"),
        (["--", "no-such-program"], "was not found"),
        (["--url", "x"], "not a URL"),
        (["--servers", "/no"], "/no"),
    ],
)
def test_a_bad_upstream_is_one_line(arguments, said):
    run = cli("proxy", *arguments, input="")
    assert (run.returncode, run.stderr.count("\n")) == (2, 1) and said in run.stderr
