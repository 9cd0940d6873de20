"""A legacy MCP server with no SDK, and with the habits that are named as its arguments.

`strict` exits on an unknown first message, and `mute` ignores what it does not know. `gate=FILE` does
nothing until that file exists. Its tool `say` answers with the result that it is given as JSON.
"""

import json
import os
import sys
import time
from pathlib import Path

HABITS = dict(argument.partition("=")[::2] for argument in sys.argv[1:])
TOOLS = [
    {"name": HABITS.get("tool", "say"), "inputSchema": {"type": "object"}},
    {"name": "bare", "inputSchema": {}},
    {"name": "odd", "description": 7, "inputSchema": {"properties": {"a": True}, "required": True}},
    {"name": "worse", "title": "Worse", "outputSchema": {"type": "object", "allOf": 1}},
    {"description": "It has no name."},
]
RESULTS = {
    "initialize": {
        "protocolVersion": "2025-06-18",
        "capabilities": {"tools": {}},
        "serverInfo": {"name": "x"},
    },
    "tools/list": {"tools": TOOLS},
    "ping": {},
}


def reply_to(message):
    """None when it gives none."""
    if "id" not in message:
        return None
    outcome = {"error": {"code": -32601, "message": "Method not found"}}
    if message["method"] == "tools/call":
        given = message["params"].get("arguments") or {}
        state = json.dumps(
            {"pid": os.getpid(), "cwd": str(Path.cwd()), "env": dict(os.environ), "habits": HABITS}
        )
        outcome = {"result": json.loads(given["result"]) if "result" in given else says(state)}
        outcome = None if given.get("ignore") else outcome
    elif message["method"] in RESULTS:
        outcome = {"result": RESULTS[message["method"]]}
    elif "mute" in HABITS:
        return None
    return outcome and {"jsonrpc": "2.0", "id": message["id"], **outcome}


def says(text):
    return {"content": [{"type": "text", "text": text}]}


def main():
    while not Path(HABITS.get("gate", ".")).exists():
        time.sleep(0.02)
    for number, line in enumerate(sys.stdin):
        message = json.loads(line)
        if "strict" in HABITS and not number and message["method"] != "initialize":
            sys.exit(1)
        if reply := reply_to(message):
            print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
