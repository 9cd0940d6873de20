"""Types into the real Claude Code, under the README's `run` command, through ten presses of Esc.

It needs tmux. Claude Code gets an empty home, a dummy key, its default model, and a proxy that refuses all.
"""

import re
import time
from contextlib import contextmanager

from benchmarks.common import providing, report, run
from tests.fakes.dialects import Said
from tests.fakes.price_feed import price_feed
from tests.fakes.provider import ANSWER, call
from tests.terminal.support import terminal_with

PLAIN_INPUT_NANOS = 4_000
MUSING = "Musing"


def policy(seen):
    """It muses for a minute when it is asked to, and otherwise works until its tools go."""
    if not seen.can_call:
        return Said(ANSWER if seen.asked.tool_names else '{"title": "A task"}')
    if "Now work" not in seen.text:
        return Said(f"{MUSING} {len(seen.parts)} " + "and on " * 1500, output=4500)
    return Said("Working.", [call("Bash", {"command": "seq 1000 1900"})])


def at_a_models_pace(chunks):
    for chunk in chunks:
        yield chunk
        time.sleep(0.02 * (len(chunks) > 100))


@contextmanager
def claude_code(modules, provider, feed):
    claude = next(modules.glob("@anthropic-ai/claude-code-*/claude"))
    with terminal_with(claude, provider, BATS_PRICE_FEED=feed) as terminal:
        terminal.start("bats-mcp run --budget usd=2 -- claude")
        yield terminal


def work_and_leave(terminal):
    """Returns Claude Code's own figure, and our receipt."""
    terminal.enter("Now work.")
    terminal.wait_for("Finish now")
    terminal.choose("Down", "Enter")
    terminal.wait_for(re.escape(ANSWER))
    terminal.enter("/cost")
    own = float(terminal.wait_for(r"(?:Total|Estimated) cost: +\$([\d.]+)")[1])
    terminal.tmux("send-keys", "Escape")
    time.sleep(1)
    terminal.enter("/exit")
    terminal.wait_for(" ended ")
    time.sleep(1)
    receipt = terminal.wait_for("receipt for the session.*")[0].strip()
    print(receipt)
    return own, float(re.search(r"cost +\$([\d.]+)", receipt)[1])


async def main(modules):
    with providing(policy) as provider, claude_code(modules, provider, "off") as terminal:
        provider.deliver, provider.plain_input_nanos = at_a_models_pace, PLAIN_INPUT_NANOS
        for press in range(10):
            before = sum(seen.can_call for seen in provider.seen)
            terminal.enter(f"Think about number {press}.")
            while sum(seen.can_call for seen in provider.seen) == before:
                time.sleep(0.1)
            time.sleep(2)
            terminal.tmux("send-keys", "Escape")
            time.sleep(1.5)
            terminal.tmux("send-keys", "C-u")  # An early Esc puts the prompt back.
        work_and_leave(terminal)
    turns = sum(seen.can_call and "Now work" in seen.text for seen in provider.seen)
    report("with no price and ten Esc: working turns before the answer", turns, at_least=5)
    report("dollars", provider.served["nanos"] / 10**9, at_most=2)
    report("broken prefixes", provider.broken_prefixes, at_most=0)
    with (
        providing(policy) as provider,
        price_feed() as feed,
        claude_code(modules, provider, feed.url) as terminal,
    ):
        provider.plain_input_nanos = PLAIN_INPUT_NANOS
        own, ours = work_and_leave(terminal)
    report(f"with the feed's price: our ${ours} less Claude Code's ${own}", abs(ours - own), at_most=0.005)


if __name__ == "__main__":
    run(main, modules="a node_modules folder that holds Claude Code")
