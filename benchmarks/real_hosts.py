"""Drives the real Claude Code, Codex and Gemini CLIs, and checks that the budget reaches their model.

Each gets an empty home, a dummy key, a loopback model, no telemetry, and a proxy that refuses everything.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from bats_clients.hosts.config_file import ConfigFile
from bats_clients.hosts.registry import HOSTS
from bats_clients.processes.launch import COMMAND
from benchmarks import host_models
from benchmarks.common import report, run, sealed_environment
from tests.fakes.documents import long_text
from tests.fakes.loopback import Loopback, Response
from tests.server.proxy.test_proxy import UPSTREAM
from tests.support import cli
from tests.terminal.support import QUIET_CLAUDE

SERVED = {
    "small": ("search", {"query": ["harbour"]}),
    "large": ("browse", {"url": ["corpus://long.md"], "max_chars": 18_000}),
    "very large": ("browse", {"url": ["corpus://long.md"], "max_chars": 150_000}),
    "refused": ("search", {"query": ["harbour"]}),
}
PROXIED = {"proxied structured": ("point", {}), "proxied refused": ("point", {})}
QUIET_CODEX = ("-c", "analytics.enabled=false", "-c", "check_for_update_on_startup=false")
QUIET_GEMINI = {
    "privacy": {"usageStatisticsEnabled": False},
    "telemetry": {"enabled": False},
    "general": {"enableAutoUpdate": False, "enableAutoUpdateNotification": False},
}
STATUS = re.compile(r"Budget Remaining: \d|\[Budget remaining: ")


def claude_code(modules, home, url):
    env = dict(QUIET_CLAUDE)
    env["ENABLE_TOOL_SEARCH"] = "false"  # The script cannot go looking for deferred tools.
    env["CLAUDE_CODE_MCP_STARTUP_WAIT_MS"] = "30000"  # With -p it waits only 2 s for a server.
    program = next(modules.glob("@anthropic-ai/claude-code-*/claude"))
    return [program, "-p", "go", "--allowedTools", "mcp__bats"], env | {
        "ANTHROPIC_BASE_URL": url,
        "ANTHROPIC_API_KEY": "dummy",
    }


def codex(modules, home, url):
    settings = [
        *("model=scripted", "model_provider=loopback"),
        f'model_providers.loopback={{name="loopback", base_url="{url}/v1", env_key="DUMMY_KEY"}}',
        *("mcp_servers.bats.default_tools_approval_mode=approve", "mcp_servers.bats.required=true"),
    ]
    flags = [part for each in settings for part in ("-c", each)]
    return [modules / ".bin/codex", "exec", "--skip-git-repo-check", *QUIET_CODEX, *flags, "go"], {
        "DUMMY_KEY": "dummy"
    }


def gemini_cli(modules, home, url):
    settings = json.loads((path := home / ".gemini/settings.json").read_text())
    settings["mcpServers"]["bats"]["trust"] = True
    settings |= QUIET_GEMINI | {"security": {"auth": {"selectedType": "gemini-api-key"}}}
    path.write_text(json.dumps(settings))
    env = {"GOOGLE_GEMINI_BASE_URL": url, "GEMINI_API_KEY": "dummy", "GEMINI_CLI_TRUST_WORKSPACE": "true"}
    return [modules / ".bin/gemini", "-m", "gemini-2.5-flash", "-p", "go"], env


DRIVERS = {
    "claude-code": (claude_code, host_models.anthropic),
    "codex": (codex, host_models.openai_responses),
    "gemini-cli": (gemini_cli, host_models.gemini),
}


def install(name, home, cases):
    (home / "notes").mkdir()
    (home / "notes/long.md").write_text(long_text(1000))
    os.environ.update(HOME=str(home), BATS_HOME=str(home / "bats"))
    assert cli("install", name, "--corpus", home / "notes", "--budget", "search=1").returncode == 0
    if cases is PROXIED:
        file = ConfigFile(HOSTS[name].user_file(), HOSTS[name].table)
        upstream = [sys.executable, UPSTREAM, str(home / "log")]
        file.write(file.entry | {"args": [*COMMAND[1:], "proxy", "--budget", "total=1", "--", *upstream]})


def what_the_model_receives(name, modules, cases):
    (start, speak), received = DRIVERS[name], {}

    def answer(request):
        if request.method != "POST" or "ount" in request.path.rpartition("/")[2]:  # Token counting.
            return Response({}, 404)
        results, reply = speak(request.json, list(cases.values()))
        for case, result in zip(cases, results, strict=False):
            received.setdefault(case, json.dumps(result))
        return reply

    with TemporaryDirectory() as folder, Loopback({"*": answer}) as model, Loopback() as nowhere:
        install(name, home := Path(folder), cases)
        command, env = start(modules, home, model.url)
        env |= sealed_environment(home, nowhere.url)
        done = subprocess.run(
            command, env=env, cwd=home / "notes", input="", capture_output=True, text=True, timeout=60
        )
    if len(received) < len(cases):
        print(done.stdout[-1500:], done.stderr[-1500:], file=sys.stderr)
    return received


async def main(modules):
    for name in DRIVERS:
        for cases in (SERVED, PROXIED):
            received = what_the_model_receives(name, modules, cases)
            for case in cases:
                text = received.get(case, "")
                report(
                    f"{name}, {case} ({len(text):,} characters): statuses",
                    len(STATUS.findall(text)),
                    at_least=1,
                )


if __name__ == "__main__":
    run(main, modules="a node_modules folder that holds the three CLIs")
