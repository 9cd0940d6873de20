"""A real client runs a real server's budget down, with the manual as its corpus."""

import json
from pathlib import Path
from typing import Any

from mcp import Client, StdioServerParameters
from mcp_types import CallToolResult, TextContent

import bats_clients
from bats_clients.processes.launch import COMMAND
from bats_clients.reports.terminal import printable
from bats_server.errors import BatsError, clip

BUDGET = "search=4,browse=2"
_FOLLOW_UPS = ["private addresses", "daily cap", "costs as CSV", "crashes"]
_LINE_CHARS = 100


def manual() -> Path:
    """Return the manual's folder: inside a wheel, or at the top of a checkout."""
    package = Path(bats_clients.__file__).parent
    return package / "manual" if (package / "manual").is_dir() else package.parents[1] / "docs"


async def run_the_budget_down(query: str, home: str) -> None:
    """Start a server, call its tools until a call is refused, and print each call and its result."""
    flags = ["--search", "corpus", "--corpus", str(manual()), "--budget", BUDGET, "--prices", "paper"]
    arguments = [*COMMAND[1:], "serve", "--session", "tools", "--price-feed", "off", *flags]
    async with Client(
        StdioServerParameters(command=COMMAND[0], args=arguments, env={"BATS_HOME": home})
    ) as client:
        for words in (query, "budget"):
            result = await _call(client, "search", query=[words])
            hits = (result.meta or {}).get("bats/result", {}).get("hits", [])
            _show(
                f"The best hit is {hits[0]['title']}. URL: {hits[0]['url']}" if hits else "Nothing matched."
            )
            if hits:
                break
        else:
            raise BatsError(f"the manual at {manual()} cannot be searched; reinstall bats-mcp")
        page, block = _text_and_block(await _call(client, "browse", url=[hits[0]["url"]], goal=query))
        _show(f"({len(page):,} characters of the page, and then what is left)", *block)
        _show(_text_and_block(await _call(client, "search", query=_FOLLOW_UPS))[1][1])
        _show(
            _text_and_block(await _call(client, "search", query=["one more try"]))[0].partition(" Do not")[0]
        )


async def _call(client: Client, tool: str, **arguments: Any) -> CallToolResult:
    print(printable(clip(f"> {tool} {json.dumps(arguments, ensure_ascii=False)}", _LINE_CHARS)))
    return await client.call_tool(tool, arguments)


def _text_and_block(result: CallToolResult) -> tuple[str, list[str]]:
    """Return a result's text, and the lines of the block that ends it."""
    text = "".join(part.text for part in result.content if isinstance(part, TextContent))
    body, opening, block = text.rpartition("<budget>")
    return " ".join(body.split()), (opening + block).splitlines()


def _show(*lines: str) -> None:
    for line in lines:
        print(f"  {printable(line)}")
