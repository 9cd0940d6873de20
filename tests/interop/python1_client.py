"""Run with mcp 1.x: `python1_client.py URL`, or `python1_client.py COMMAND...`."""

import os
import sys

import anyio
from mcp import ClientSession, StdioServerParameters, stdio_client
from mcp.client.streamable_http import streamable_http_client


async def main(first, *rest):
    launch = StdioServerParameters(command=first, args=list(rest), env=dict(os.environ))
    transport = streamable_http_client(first) if first.startswith("http") else stdio_client(launch)
    async with transport as streams, ClientSession(*streams[:2]) as session:
        await session.initialize()
        await session.list_tools()
        print((await session.call_tool("search", {"query": ["a", "b"]})).model_dump_json(by_alias=True))


anyio.run(main, *sys.argv[1:])
