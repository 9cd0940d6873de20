"""Widely used MCP servers on old and new SDKs give the same lists and results directly and through the proxy.

The servers are installed into the given folder from npm and PyPI, with `npm` and `uv`. None uses the network.
The client speaks raw JSON-RPC, since the SDK's own would refuse some of these servers.
"""

import json
import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from bats_clients.processes.launch import COMMAND
from benchmarks.common import report, run, sealed_environment
from tests.fakes.loopback import Loopback
from tests.support import spawn

ENTITY = {"name": "Kiel", "entityType": "port", "observations": ["On the Baltic ⚓"]}
THOUGHT = {"thought": "First.", "thoughtNumber": 1, "totalThoughts": 1, "nextThoughtNeeded": False}
FILES = [("write_file", {"path": "WORK/a.txt", "content": "Tides 🌊"}), ("read_file", {"path": "WORK/a.txt"})]
FILES += [("list_directory", {"path": "WORK"}), ("read_file", {"path": "WORK/missing"})]
MEMORY = [("create_entities", {"entities": [ENTITY]}), ("search_nodes", {"query": "baltic"})]
EVERYTHING = [("echo", {"message": "Hello"}), ("get-tiny-image", {}), ("get-resource-links", {"count": 2})]
EVERYTHING += [("get-structured-content", {"location": "Chicago"}), ("get-sum", {"a": "x"})]
TIME = [("convert_time", {"source_timezone": "UTC", "time": "12:00", "target_timezone": "Asia/Tokyo"})]
TIME += [("get_current_time", {"timezone": "Nowhere"})]
GIT = [("git_status", {"repo_path": "WORK"})]
SQL = [
    ("create_table", {"query": "CREATE TABLE t (n)"}),
    ("write_query", {"query": "INSERT INTO t VALUES (1)"}),
]
SQL += [("read_query", {"query": "SELECT * FROM t"})]

OFFICIAL = "@modelcontextprotocol/server-"
# Packages, the command, and the calls to compare.
NPM = [
    (f"{OFFICIAL}filesystem", "mcp-server-filesystem WORK", FILES),
    (f"{OFFICIAL}filesystem@0.6.2", "mcp-server-filesystem WORK", FILES),
    (f"{OFFICIAL}filesystem@2025.3.28 zod@4", "mcp-server-filesystem WORK", FILES),
    (f"{OFFICIAL}memory", "mcp-server-memory", MEMORY),
    (f"{OFFICIAL}sequential-thinking", "mcp-server-sequential-thinking", [("sequentialthinking", THOUGHT)]),
    (f"{OFFICIAL}everything", "mcp-server-everything stdio", EVERYTHING),
]
PYPI = [
    ("mcp-server-git", "mcp-server-git", GIT),
    ("mcp-server-git==2025.1.14 mcp==1.2.0 pydantic<2.11", "mcp-server-git", GIT),
    ("mcp-server-time", "mcp-server-time --local-timezone UTC", TIME),
    ("mcp-server-time==0.6.2 mcp==1.6.0 pydantic<2.12", "mcp-server-time --local-timezone UTC", TIME),
    ("mcp-server-sqlite mcp==1.12.0 pydantic<2.12", "mcp-server-sqlite --db-path WORK/a.db", SQL),
    ("mcp-server-calculator mcp<2", "mcp-server-calculator", [("calculate", {"expression": "6*7"})]),
]


def install(folder, packages, from_npm):
    place = folder / re.sub(r"\W+", "-", packages).strip("-")
    if not place.exists() and from_npm:
        subprocess.run(
            ["npm", "install", "--prefix", place, "--ignore-scripts", "--silent", *packages.split()],
            check=True,
        )
    elif not place.exists():
        subprocess.run(["uv", "venv", "--quiet", place], check=True)
        subprocess.run(["uv", "pip", "install", "--quiet", "--python", place, *packages.split()], check=True)
    return place / ("node_modules/.bin" if from_npm else "bin")


@contextmanager
def workplace(command, proxy):
    with TemporaryDirectory() as work:
        subprocess.run(["git", "init", "--quiet", work], check=True)
        own = {"BATS_HOME": os.environ["BATS_HOME"], "MEMORY_FILE_PATH": f"{work}/memory.json"}
        yield work, [word.replace("WORK", work) for word in command], sealed_environment(work, proxy) | own


def transcript(prefix, command, calls, proxy):
    with workplace(command, proxy) as (work, words, environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*prefix, *words], env=environment, encoding="utf-8", **pipes) as server:

            def send(method, params, **id):
                message = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **id})
                print(message.replace("WORK", work), file=server.stdin, flush=True)

            def ask(method, **params):
                send(method, params, id=(number := next(numbers)))
                replies = (json.loads(line.replace(work, "WORK")) for line in server.stdout if line[0] == "{")
                reply = next(each for each in replies if each.get("id") == number and "method" not in each)
                return reply.get("result") or {"error": reply["error"]["code"]}

            numbers, client = iter(range(1000)), {"name": "benchmark", "version": "1"}
            offered = ask("initialize", protocolVersion="2025-06-18", capabilities={}, clientInfo=client)
            send("notifications/initialized", {})
            kinds = [kind for kind in ("tools", "prompts", "resources") if kind in offered["capabilities"]]
            lists = {kind: ask(f"{kind}/list").get(kind) for kind in kinds}
            results = [ask("tools/call", name=name, arguments=arguments) for name, arguments in calls]
            server.terminate()
    return {
        **lists,
        "tools": list(map(comparable_tool, lists["tools"])),
        "results": list(map(comparable, results)),
    }


def comparable_tool(tool):
    """Without what the proxy is documented to change, and what this protocol revision does not have."""
    schema = {**tool["inputSchema"], "type": "object"}
    rest = {key: value for key, value in tool.items() if key != "execution" and value is not None}
    return rest | {"inputSchema": schema, "outputSchema": "outputSchema" in rest}


def comparable(result):
    def without_the_budget(block):
        return (
            block | {"text": re.sub(r"(\n\n)?<budget>[^<]*</budget>\Z", "", block["text"])}
            if "text" in block
            else block
        )

    blocks = [
        block for block in map(without_the_budget, result.get("content", ())) if block.get("text") != ""
    ]
    structured = {
        key: value for key, value in result.get("structuredContent", {}).items() if key != "bats_budget"
    }
    return blocks, structured, bool(result.get("isError")), result.get("error")


async def names_for_a_modern_client(command, proxy):
    with workplace(command, proxy) as (_, words, environment):
        sealed = ["env", "-i", *(f"{name}={value}" for name, value in environment.items())]
        async with spawn("proxy", "--", *sealed, "sh", "-c", 'exec "$@" 2>/dev/null', "sh", *words) as client:
            return [tool.name for tool in (await client.list_tools()).tools]


async def main(folder: Path):
    differing = 0
    with Loopback() as nowhere:
        for packages, written, calls in (*NPM, *PYPI):
            program, *arguments = written.split()
            command = [str(install(folder, packages, packages.startswith("@")) / program), *arguments]
            direct, proxied = (
                transcript(p, command, calls, nowhere.url) for p in ([], [*COMMAND, "proxy", "--"])
            )
            unlike = [part for part in direct if direct[part] != proxied.get(part)]
            if await names_for_a_modern_client(command, nowhere.url) != [
                tool["name"] for tool in direct["tools"]
            ]:
                unlike.append("tools for a modern client")
            print(f"{packages}: {len(direct['tools'])} tools, differing in {unlike or 'nothing'}")
            differing += bool(unlike)
    report(f"servers that differ, of {len(NPM) + len(PYPI)}", differing, at_most=0)


if __name__ == "__main__":
    run(main, folder="where to install the servers")
