"""An MCP server for the proxy to stand in front of: `python upstream.py LOG [legacy]`.

Each call that reaches it is a line in LOG.
"""

import json
import os
import sys
import time
from pathlib import Path

import anyio
import mcp_types as types
from mcp.server.lowlevel import NotificationOptions, Server
from mcp.server.runner import serve_loop
from mcp.server.stdio import stdio_server
from mcp.server.subscriptions import InMemorySubscriptionBus, ListenHandler, ToolsListChanged
from mcp.shared.exceptions import MCPError

LOG, IS_LEGACY = Path(sys.argv[1]), "legacy" in sys.argv
POINT = {"type": "object", "properties": {"x": {"type": "string"}}, "additionalProperties": False}
QUESTION = {"type": "object", "properties": {"name": {"type": "string"}}}
names = [
    "echo",
    "read_a",
    "read_b",
    "point",
    "fail",
    "ask",
    "grow",
    "wait",
    "freeze",
    "die",
    "time",
    LOG.stem,
]
bus = InMemorySubscriptionBus()


def note(line):
    with LOG.open("a") as log:
        print(line, file=log)


def says(text, **fields):
    return types.CallToolResult(content=[types.TextContent(text=text)], **fields)


async def list_tools(_, params):
    start = int(params.cursor or 0) if params else 0
    schemas = {"point": {"type": "object", "$ref": "#/$defs/P", "$defs": {"P": POINT}}}
    tools = [types.Tool(name=n, input_schema={"type": "object"}, output_schema=schemas.get(n)) for n in names]
    return types.ListToolsResult(tools=tools[start : start + 8], next_cursor=None if start else "8")


async def ask(context, params):
    if IS_LEGACY:
        return says(f"Hello {(await context.session.elicit_form('Who?', QUESTION)).content['name']}")
    if params.input_responses:
        return says(f"Hello {params.input_responses['who'].content['name']}")
    question = types.ElicitRequest(
        params=types.ElicitRequestFormParams(message="Who?", requested_schema=QUESTION)
    )
    return types.InputRequiredResult(input_requests={"who": question})


async def call_tool(context, params):
    note(params.name)
    match params.name:
        case "point":
            return types.CallToolResult(content=[], structured_content={"x": "<budget>"})
        case "fail":
            raise MCPError(-32050, "Out of order", {"part": 7})
        case "ask":
            return await ask(context, params)
        case "grow":
            names.append("grown")
            await (context.session.send_tool_list_changed() if IS_LEGACY else bus.publish(ToolsListChanged()))
        case "wait":
            await context.session.report_progress(1)
            try:
                await anyio.sleep_forever()
            finally:
                note("cancelled")
        case "freeze":
            time.sleep(600)
        case "die":
            os._exit(1)
    seen = {
        "arguments": params.arguments,
        "meta": params.meta,
        "pid": os.getpid(),
        "flavour": os.getenv("FLAVOUR"),
    }
    return says(json.dumps(params.arguments), _meta={"seen": seen, "bats/budget": "forged"})


async def main():
    server = Server(
        "upstream",
        instructions="Upstream's own words.",
        on_list_tools=list_tools,
        on_call_tool=call_tool,
        on_subscriptions_listen=ListenHandler(bus),
    )
    options = server.create_initialization_options(NotificationOptions(tools_changed=True))
    async with stdio_server() as streams:
        if IS_LEGACY:
            await serve_loop(server, *streams, lifespan_state=None, init_options=options)
        else:
            await server.run(*streams, options)


anyio.run(main)
