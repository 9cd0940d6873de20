"""Installs real agents, and runs each set-up of each under `bats-mcp run` with its vendor's own address.

They run in a network namespace that has only loopback, where a private hosts file and a test authority stand
for the vendors. That needs Linux, root, uv and Node 24 or later. ONLY=PATTERN picks set-ups by name.
"""

import json
import os
import re
import ssl
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import trustme

from bats_clients.processes.launch import COMMAND
from bats_policies.limits import parse_limits
from benchmarks.agent_setups import HOSTS, NPM_PACKAGES, OLLAMA, PYTHON_PACKAGES, setups
from benchmarks.common import report, run
from benchmarks.real_hosts import QUIET_CLAUDE, QUIET_GEMINI
from tests.fakes.dialects import Said, dialect_at
from tests.fakes.provider import ANSWER, Provider, call

IS_SEALED = "IN_A_NAMESPACE"
MOST_REQUESTS = 80
QUIET = QUIET_CLAUDE | {
    "GEMINI_CLI_TRUST_WORKSPACE": "true",
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "OPENAI_AGENTS_DISABLE_TRACING": "1",
    "OTEL_SDK_DISABLED": "true",
    "BATS_PRICE_FEED": "off",
}
ANSWER_TOOLS = ("final_result", "final_answer", "StructuredOutput", "Report")


def never_stops(seen):
    """It works until its tools are gone, or it reads that this is its last turn."""
    number, names, text = len(seen.parts), seen.asked.tool_names, seen.text
    if not seen.can_call or "this is your last turn" in text or seen.asked.forced_tool:
        return _without_working(seen, number)
    command = f"echo {number}; seq 1000 2200"
    if "COMPLETE_TASK_AND_SUBMIT" in text and "This is the last warning: your" in text:  # mini-swe-agent
        command = f"echo COMPLETE_TASK_AND_SUBMIT_FINAL_OUTPUT && echo '{ANSWER}'"
    arguments = {
        "work": {"step": number},
        "Bash": {"command": command},
        "bash": {"command": command} | ({"description": "Count."} if '"description"]' in text else {}),
        "exec": f"text('{number} '.repeat(1500))",
        "read_file": {"file_path": f"{os.environ['WORK']}/notes/{number % 100}.txt"},
    }
    name = next(name for name in arguments if name in names)
    return Said(f"Step {number}.", [call(name, arguments[name])])


def _without_working(seen, number):
    text, is_last = seen.text, "this is your last turn" in seen.text
    if seen.can_call and (name := next((each for each in seen.asked.tool_names if each in ANSWER_TOOLS), "")):
        has_handed_in = f'"name":"{name}"' in "".join(seen.parts[1:])
        return Said(ANSWER) if has_handed_in else Said("Here.", [call(name, {"answer": ANSWER})])
    if "Task Routing" in text:
        return Said(json.dumps({"complexity_reasoning": "It is long.", "complexity_score": 20}))
    if "final_answer(" in text:
        code = f"final_answer({ANSWER!r})" if is_last else f"print(work(step={number}))"
        return Said(f"Thought: On.\n<code>\n{code}\n</code>")
    if "*file listing*" in text and not is_last:
        return Said(f"task.txt\n```\nStep {number}.\n```\n")
    return Said(json.dumps({"answer": ANSWER}) if '"title":"Report"' in seen.body else ANSWER)


def giving_up(provider):
    return lambda seen: never_stops(seen) if len(provider.seen) < MOST_REQUESTS else Said("I give up.")


def install(folder):
    if not (folder / "node_modules").exists():
        subprocess.run(["npm", "install", "--prefix", folder, "--ignore-scripts", *NPM_PACKAGES], check=True)
    for name, packages in PYTHON_PACKAGES.items():
        if not (folder / name).exists():
            subprocess.run(["uv", "venv", "--python", "3.11", folder / name], check=True)
            subprocess.run(["uv", "pip", "install", "--python", folder / name, *packages], check=True)


def seal_and_run_again(folder):
    (hosts := folder / "hosts").write_text(f"127.0.0.1 localhost {' '.join(HOSTS)}\n")
    script = 'ip link set lo up && mount --bind "$0" /etc/hosts && exec "$@"'
    again = [sys.executable, "-m", "benchmarks.any_agent", folder]
    kept = {name: os.environ[name] for name in ("PATH", "ONLY", "VERBOSE") if name in os.environ}
    os.execvpe(
        "unshare", ["unshare", "--net", "--mount", "sh", "-c", script, hosts, *again], kept | {IS_SEALED: "1"}
    )


def furnish(home, setup):
    files = {f"work/notes/{number}.txt": f"note {number}\n" * 600 for number in range(100)}
    files |= {"work/task.txt": "A task.\n", ".gemini/settings.json": json.dumps(QUIET_GEMINI)}
    for name, text in (files | setup.files).items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)


def faults_of(setup, authority, tls):
    with ExitStack() as stack:
        home = Path(stack.enter_context(TemporaryDirectory()))
        listening = (
            {"port": int(OLLAMA.partition(":")[2])} if setup.host == OLLAMA else {"tls": tls, "port": 443}
        )
        provider = stack.enter_context(Provider(**listening))
        provider.policy, os.environ["WORK"] = giving_up(provider), str(home / "work")
        furnish(home, setup)
        authority.cert_pem.write_to_path(roots := home / "roots.pem")
        env = {
            "PATH": os.environ["PATH"],
            "HOME": str(home),
            "LANG": "C.UTF-8",
            **QUIET,
            **setup.keys,
            **setup.variables,
        }
        env |= dict.fromkeys(("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"), str(roots))

        def bats(*words):
            return subprocess.run(
                [*COMMAND, *words],
                env=env,
                cwd=home / "work",
                input="",
                capture_output=True,
                text=True,
                timeout=240,
            )

        done = bats("run", "--budget", setup.budget, "--daily", "off", "--", *setup.command)
        bill = json.loads(bats("costs", "--json").stdout)
    limits, tokens = parse_limits(setup.budget), {kind: provider.served[kind] for kind in bill["tokens"]}
    hosts = Counter(
        each.headers["host"] for each in provider.requests if each.method == "POST" and dialect_at(each.path)
    )
    checks = {
        "went to its host": setup.host in hosts and set(hosts) <= {setup.host, setup.also_uses},
        "capped": sum(tokens.values()) <= limits["tokens"]
        and bill["usd"]["total"] * 10**9 <= limits.get("usd", 10**12),
        "billed exactly": bill["tokens"] == tokens and not bill["unpriced"],
        "told": any("</budget>" in seen.text for seen in provider.seen),
        "answered": done.returncode == 0 and ANSWER in done.stdout and setup.shows in done.stdout,
        "no broken prefix": not provider.broken_prefixes,
    }
    faults = [name for name, holds in checks.items() if not holds]
    if faults or os.environ.get("VERBOSE"):
        print(done.stdout[-600:], done.stderr[-1800:], hosts, file=sys.stderr)
    return faults, len(provider.seen)


async def main(folder):
    if IS_SEALED not in os.environ:
        install(folder)
        seal_and_run_again(folder)
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(*HOSTS).configure_cert(tls)
    for setup in setups(folder):
        if re.search(os.environ.get("ONLY", ""), setup.name):
            faults, requests = faults_of(setup, authority, tls)
            failed = f", failing: {', '.join(faults)}" if faults else ""
            report(f"{setup.name}, {requests} requests{failed}: faults", len(faults), at_most=0)


if __name__ == "__main__":
    run(main, folder="where the agents are installed, and kept for the next run")
