"""Runs examples/tau2_agent.py in the real τ²-bench harness. The models are scripts, so there is no score."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import providing, report, run, sealed_environment
from tests.fakes.dialects import Said
from tests.fakes.provider import call

ROOT = Path(__file__).parents[1]
CAP, CALLS_PER_TURN = 10, 3
GOODBYE = "That is all that I can do."


def agent_and_customer(seen):
    """The agent asks for tools for as long as it may, and the customer leaves when it stops."""
    if seen.can_call:
        return Said(calls=[call("list_all_product_types") for _ in range(CALLS_PER_TURN)])
    if seen.asked.tool_names:
        return Said(GOODBYE)
    return Said("###STOP###" if GOODBYE in seen.text else "What do you sell?")


async def main(python):
    with TemporaryDirectory() as folder, providing(agent_and_customer) as provider:
        env = provider.environment | sealed_environment(folder, provider.url)
        env |= {
            "PYTHONPATH": str(ROOT / "policies"),
            "LITELLM_LOCAL_MODEL_COST_MAP": "True",
            "TOOL_BUDGET": f"total={CAP}",
        }
        command = [python, ROOT / "examples/tau2_agent.py", "run", "--domain", "retail", "--task-ids", "0"]
        command += ["--agent", "budgeted", "--agent-llm", "gpt-4.1", "--user-llm", "gpt-4.1"]
        subprocess.run([*command, "--save-to", f"{folder}/out"], env=env, stdout=sys.stderr, check=True)
        [simulation] = json.loads(Path(folder, "out/results.json").read_bytes())["simulations"]
    results = [message for message in simulation["messages"] if message["role"] == "tool"]
    last_request = next(seen for seen in reversed(provider.seen) if seen.asked.tool_names)
    report("tool calls that the harness ran", len(results), at_least=CAP, at_most=CAP)
    report("the agent was told", int("Total Budget Remaining: 0" in last_request.text), at_least=1)
    report("the harness graded the run", int(simulation["reward_info"] is not None), at_least=1)


if __name__ == "__main__":
    run(main, python="the Python of an environment that has τ²-bench")
