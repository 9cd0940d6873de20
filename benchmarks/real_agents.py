"""Runs real agents to their cap and resumes them, against a scripted model that checks prefixes.

Each gets an empty home, dummy keys, no telemetry, and a proxy that refuses everything.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from bats_clients.processes.launch import COMMAND
from benchmarks.common import providing, report, run, sealed_environment
from benchmarks.real_hosts import QUIET_CLAUDE, QUIET_CODEX, QUIET_GEMINI
from tests.fakes import sdk_agents
from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, PRICES, call

CAP = 0.60
MODELS = (
    *sdk_agents.MODELS.values(),
    "gemini-3.5-flash-lite",
    "claude-opus-5-6",
)
PRINT = "seq 1000 1900"
ROUTE = json.dumps({"complexity_reasoning": "It is long.", "complexity_score": 20})


def never_stops(seen):
    number, names = len(seen.parts), seen.asked.tool_names
    if not seen.can_call:
        return Said(ROUTE if "Task Routing" in seen.text else ANSWER)
    arguments = {
        "Bash": {"command": PRINT},
        "exec": f"text('{number} '.repeat(1500))",
        "read_file": {"file_path": f"notes/{number % 100}.txt"},
        "work": {},
    }
    name = next(name for name in arguments if name in names)
    return Said(f"Step {number}.", [call(name, arguments[name])])


def commands(modules):
    """By name, each with the one that resumes it."""
    claude = [next(modules.glob("@anthropic-ai/claude-code-*/claude")), "--allowedTools=Bash", "-p"]
    codex = [modules / ".bin/codex", "exec", "--skip-git-repo-check", *QUIET_CODEX]
    gemini = [modules / ".bin/gemini"]
    yield "Claude Code", [*claude, "go"], [*claude, "--continue", "go on"]
    yield "Codex", [*codex, "go"], [*codex, "resume", "--last", "go on"]
    yield "Gemini CLI", [*gemini, "-p", "go"], [*gemini, "--resume", "latest", "-p", "go on"]
    for wire in sdk_agents.AGENTS:
        yield f"an SDK script on {wire}", [sys.executable, "-P", sdk_agents.__file__, wire], None


def furnish(home, provider):
    (home / ".codex").mkdir()
    (home / ".codex/config.toml").write_text(f'openai_base_url = "{provider.url}/v1"')
    (home / "work/notes").mkdir(parents=True)
    for number in range(100):
        (home / f"work/notes/{number}.txt").write_text(f"note {number}\n" * 600)
    (home / ".gemini").mkdir()
    (home / ".gemini/settings.json").write_text(json.dumps(QUIET_GEMINI))


def capped(command, home, provider, budget):
    env = provider.environment | sealed_environment(home, provider.url) | QUIET_CLAUDE
    env |= {"CODEX_API_KEY": "dummy", "GEMINI_CLI_TRUST_WORKSPACE": "true", "BATS_HOME": str(home / "bats")}
    prices = ",".join(f"{model}={PRICES}" for model in MODELS)
    line = [*COMMAND, "run", "--budget", budget, "--model-prices", prices, "--", *command]
    done = subprocess.run(
        line, env=env, cwd=home / "work", input="", capture_output=True, text=True, timeout=240
    )
    has_answered = done.returncode == 0 and ANSWER in done.stdout
    if not has_answered or os.environ.get("VERBOSE"):
        print(done.stdout[-1000:], done.stderr[-2500:], file=sys.stderr)
    return has_answered


async def main(modules):
    for name, command, resume in commands(modules):
        with TemporaryDirectory() as folder, providing(never_stops) as provider:
            furnish(home := Path(folder), provider)
            has_answered = capped(command, home, provider, f"usd={CAP}")
            was_told = "Level: HIGH" in provider.seen[-1].text if provider.seen else False
            report(
                f"{name}: told, and answered after {len(provider.seen)} requests",
                int(has_answered and was_told),
                at_least=1,
            )
            report(f"{name}: dollars", provider.served["nanos"] / 10**9, at_most=CAP)
            if resume:
                report(
                    f"{name}: answered after a resume",
                    int(capped(resume, home, provider, "calls=2")),
                    at_least=1,
                )
            report(f"{name}: broken prefixes", provider.broken_prefixes, at_most=0)


if __name__ == "__main__":
    run(main, modules="a node_modules folder that holds the three CLIs")
