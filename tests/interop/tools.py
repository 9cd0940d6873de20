"""Where the outside clients and servers are. `npm install` in this folder puts them there."""

import shutil
from pathlib import Path

from tests.support import needs

FOLDER = Path(__file__).parent
PACKAGES = FOLDER / "node_modules"


def node(script):
    """The command that runs a script. Some of them need Node 22, which comes as a package."""
    needs(PACKAGES.is_dir(), "run `npm install --ignore-scripts` in tests/interop")
    return [
        str(next(PACKAGES.glob("node-linux-*/bin/node"), None) or shutil.which("node")),
        str(PACKAGES / script),
    ]


def everything():
    return [*node("@modelcontextprotocol/server-everything/dist/index.js"), "stdio"]
