"""A hook that shows the budget after each answer. An agent's launcher installs it.

It is run as a script with no site packages, so that it starts in a few milliseconds.
"""

import json
import os
import sys
from contextlib import suppress
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

_SECONDS = 5


def main(id_parameter: str) -> None:
    """Print the budget as the hook's message.

    `id_parameter` is the name under which the gateway takes this host's id for the conversation.
    """
    with suppress(OSError, ValueError, KeyError):  # A figure that is missing must not fail the agent's turn.
        conversation = json.load(sys.stdin.buffer)["session_id"]
        url = f"{os.environ['BATS_MCP_RUN_SCREEN']}?{urlencode({id_parameter: conversation})}"
        with build_opener(ProxyHandler({})).open(url, timeout=_SECONDS) as reply:
            screen = json.load(reply)
        print(json.dumps({"systemMessage": f"bats-mcp: {screen['notice'] or screen['line']}"}))


if __name__ == "__main__":
    main(sys.argv[1])
