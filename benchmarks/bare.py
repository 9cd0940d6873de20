"""The least that the SDK needs: a server with one no-op tool, or with `COMMAND...` a proxy for that."""

import sys

import anyio
from mcp import Client, StdioServerParameters
from mcp.server.lowlevel import Server
from mcp.server.mcpserver import MCPServer
from mcp.server.stdio import stdio_server


async def echo(message: str) -> str:
    return message


async def proxy(command, *arguments):
    launch = StdioServerParameters(command=command, args=list(arguments))
    async with Client(launch, cache=None, validate_tool_results=False) as upstream, stdio_server() as streams:
        server = Server(
            "proxy",
            on_list_tools=lambda *_: upstream.list_tools(),
            on_call_tool=lambda _, params: upstream.call_tool(params.name, params.arguments),
        )
        await server.run(*streams, server.create_initialization_options())


if sys.argv[1:]:
    anyio.run(proxy, *sys.argv[1:])
else:
    bare = MCPServer("bare")
    bare.tool(structured_output=False)(echo)
    bare.run()
