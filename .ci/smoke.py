"""Starts the installed product in the ways that depend most on the versions of Python and its libraries."""

import os
import subprocess
import sys
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

COMMAND = (sys.executable, "-P", "-m", "bats_clients")

with TemporaryDirectory() as home:
    os.environ.update(BATS_HOME=home, BATS_SEARCH="searxng", BATS_PRICE_FEED="off")
    serving = [*COMMAND, "serve", "--http", "0", "--workers", "2"]
    with subprocess.Popen(serving, stderr=subprocess.PIPE, text=True) as server:
        try:
            health = server.stderr.readline().split()[-1].replace("/mcp", "/healthz")
            assert build_opener(ProxyHandler({})).open(health, timeout=60).status == 200
        finally:
            server.terminate()
    for arguments in (["demo"], ["status"], ["ask", "--help"], ["report", "--out", f"{home}/report.html"]):
        subprocess.run([*COMMAND, *arguments], check=True, stdout=subprocess.DEVNULL)
