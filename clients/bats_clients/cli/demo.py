"""`bats-mcp demo`: a real client and a real server, on the manual, with no key and no network."""

import json
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import anyio
import click

import bats_clients
from bats_clients.cli.help import Command
from bats_clients.processes.launch import COMMAND
from bats_clients.reports.terminal import print_bill, printable
from bats_server.face.errors import BatsError, ConfigError
from bats_server.face.ledger import Ledger, bill, open_database

if TYPE_CHECKING:
    from mcp import Client

_BUDGET = "search=4,browse=2"
_FOLLOW_UPS = ["what a crash does to a reservation", "private addresses", "daily cap", "export costs as CSV"]
_LINES_PER_QUERY = 7


@click.command("demo", cls=Command)
@click.argument("query", default="how can a person raise a budget")
def command(query: str) -> None:
    """Watch a small budget run down. Needs no key and no network."""
    if not query.strip():
        raise ConfigError("the query is empty; give some words, or leave it out")
    with TemporaryDirectory(prefix="bats-demo-") as home:
        anyio.run(_run, query, home)
        _heading(
            "The bill, from the ledger (at the paper's notional $0.001 a unit; nothing was really spent)"
        )
        with closing(open_database(str(Path(home, "ledger.db")))) as database:
            print_bill(bill(Ledger(database)))


def manual() -> Path:
    """Inside a wheel, or at the top of a checkout."""
    package = Path(bats_clients.__file__).parent
    return package / "manual" if (package / "manual").is_dir() else package.parents[1] / "docs"


async def _run(query: str, home: str) -> None:
    from mcp import Client, StdioServerParameters

    flags = ["--search", "corpus", "--corpus", str(manual()), "--budget", _BUDGET, "--prices", "paper"]
    arguments = [*COMMAND[1:], "serve", "--session", "demo", *flags]
    print(f"Starting `bats-mcp serve --budget {_BUDGET}` on its own manual, and connecting over MCP.")
    async with Client(
        StdioServerParameters(command=COMMAND[0], args=arguments, env={"BATS_HOME": home})
    ) as client:
        hits = await _call(client, "Search. Every result ends with what is left", "search", query=[query])
        if not hits:
            hits = await _call(
                client, "Nothing matched, and that cost a unit too", "search", query=["budget"]
            )
        if not hits:
            raise BatsError(f"the manual at {manual()} cannot be searched; reinstall bats-mcp")
        await _call(client, "Read the best hit", "browse", url=[hits[0]["url"]], goal=query, max_chars=700)
        await _call(
            client, "A batch larger than what is left runs its leading items", "search", query=_FOLLOW_UPS
        )
        await _call(client, "With nothing left, the call is refused", "search", query=["one more try"])


async def _call(client: "Client", caption: str, tool: str, **arguments: Any) -> list[dict[str, str]]:
    from mcp_types import TextContent

    _heading(caption)
    print(f"> {tool} {json.dumps(arguments, ensure_ascii=False)}\n")
    result = await client.call_tool(tool, arguments)
    paragraphs = "".join(part.text for part in result.content if isinstance(part, TextContent)).split("\n\n")
    for paragraph in paragraphs:
        lines = paragraph.splitlines()
        if paragraph.startswith("Results for") and len(lines) > _LINES_PER_QUERY:
            lines[_LINES_PER_QUERY:] = [f"({len(lines) - _LINES_PER_QUERY} more lines)"]
        print(printable("\n".join(lines)), end="\n\n")
    hits: list[dict[str, str]] = (result.meta or {}).get("bats/result", {}).get("hits", [])
    return hits


def _heading(text: str) -> None:
    click.secho(f"\n== {text} ==", bold=True)
