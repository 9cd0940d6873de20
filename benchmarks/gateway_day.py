"""A working day under `run`: a long task with sub-agents, Esc, overloads, breaks and a top-up.

The agent sends what Claude Code sends, and the provider bills at Claude's ratios for cache reads and writes.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import anthropic

from benchmarks.common import providing, report, run
from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, OUTPUT_NANOS, call
from tests.fakes.sdk_agents import MODELS, Messages
from tests.server.gateway.support import adjustable_clock, gateway, hang_up
from tests.support import cli, costs, logged

TURNS, OUTPUT = 60, 400
FIRST_TOKENS, LAST_TOKENS = 18_000, 160_000
ESCAPES, OVERLOADS, BREAKS, SUBAGENTS = range(3, 60, 6), range(5, 60, 12), (20, 44), (12, 36)
PRICES, PLAIN_INPUT_NANOS = f"{MODELS['messages']}=4/0.20/20", 4_000
TOKENS_PER_SECOND = 80
WARNING = "This is the last warning: your tools"
TOOLS = [{"name": "work", "input_schema": {"type": "object", "properties": {}}}]


def text(tokens):
    return "abc " * tokens


def agent(url, kind="main", name="", task=100):
    system = [{"type": "text", "text": kind + text(FIRST_TOKENS), "cache_control": {"type": "ephemeral"}}]
    headers = {"x-claude-code-request-class": kind, "x-claude-code-session-id": "day"}
    growth = (LAST_TOKENS - FIRST_TOKENS) // TURNS - OUTPUT - 100
    headers |= {"x-claude-code-agent-id": name} if name else {}
    return Messages(url, task=name + text(task), result=text(growth), headers=headers, system=system)


def works_until(is_done):
    def policy(seen):
        if seen.can_call and not is_done(seen):
            return Said("abc" * (OUTPUT * 4 // 3), [call()], OUTPUT)
        return Said(ANSWER, output=OUTPUT)

    return policy


def has_done_its_task(seen):
    results = seen.text.count('"type":"tool_result"')
    return results >= (4 if "subagent" in seen.parts[0] else TURNS - 1)


def at_a_models_pace(chunks):
    for chunk in chunks:
        yield chunk
        time.sleep(len(chunk) / 4 / TOKENS_PER_SECOND)


def press_esc(url, lead, provider):
    """Just after the reply has begun. Returns by how many output tokens it is counted too high."""
    deliver, provider.deliver, before = provider.deliver, at_a_models_pace, len(provider.seen)
    request = {
        "tools": TOOLS,
        "messages": lead.history,
        "cache_control": {"type": "ephemeral"},
        **lead.options,
    }
    hang_up(
        url, headers={"x-claude-code-request-class": "main", "x-claude-code-session-id": "day"}, **request
    )
    time.sleep(3)  # The provider notices at its next chunk but one, and then corrects its bill.
    provider.deliver = deliver
    return (logged()[-1].demand["usd"] - provider.seen[before].nanos) / OUTPUT_NANOS


def be_overloaded(lead, provider):
    policy, provider.policy = provider.policy, lambda seen: Said(error="overloaded_error")
    try:
        lead.step()
    except anthropic.APIStatusError:
        provider.policy = policy
    assert provider.policy is policy


def working_day():
    with (
        providing(works_until(has_done_its_task)) as provider,
        adjustable_clock() as skip,
        gateway("usd=4.5", model_prices=PRICES) as url,
        ThreadPoolExecutor(4) as pool,
    ):
        provider.plain_input_nanos, lead, too_high, top_ups = PLAIN_INPUT_NANOS, agent(url), [], []
        for turn in count():
            if turn in BREAKS:
                skip(15 * 60)
            if turn in SUBAGENTS:
                helpers = [agent(url, "subagent", f"{turn}-{number}") for number in range(4)]
                assert set(pool.map(Messages.run, helpers)) == {ANSWER}
            if turn in OVERLOADS:
                be_overloaded(lead, provider)
            if turn in ESCAPES:
                too_high.append(press_esc(url, lead, provider))
            said = lead.step()
            if not lead.calls and has_done_its_task(provider.seen[-1]):
                break
            if not lead.calls:
                top_ups.append(logged()[-1].detail["top_up"])
                assert cli("sessions", "add", "job", top_ups[-1]).returncode == 0
                lead.history.append(lead.words("Go on."))
    bill, last = costs(), provider.seen[-1]
    counted, billed = bill["usd"]["total"] + bill["held_usd"], provider.served["nanos"] / 10**9
    print(f"{turn + 1} turns to {len(last.text) // 4:,} tokens, top-ups {top_ups}, a bill of ${billed:.2f}")
    report("what the caps count, over the bill", counted / billed, at_least=1.0, at_most=1.10)
    report("runs that end with an answer", int(said == ANSWER), at_least=1)
    report("requests that were refused", bill["refused"], at_most=0)
    report(f"{len(too_high)} Esc: the most output tokens too high", max(too_high), at_least=0, at_most=1000)
    report("the fewest", min(too_high), at_least=0)


def heeding_the_warning(budget):
    with providing(works_until(lambda seen: WARNING in seen.text)) as capped:
        capped.plain_input_nanos = PLAIN_INPUT_NANOS
        with gateway(budget, session=budget, model_prices=PRICES) as url:
            assert agent(url).run() == ANSWER and capped.seen[-1].can_call
    turns = len(capped.seen)
    with providing(works_until(lambda _: len(free.seen) == turns - 1)) as free:
        free.plain_input_nanos = PLAIN_INPUT_NANOS
        agent(None).run()
    ratio = capped.served["nanos"] / free.served["nanos"]
    report(f"heeding the last warning under {budget}, {turns} turns: cost over no cap", ratio, at_most=1.03)


async def main():
    working_day()
    for budget in ("usd=0.60", "usd=2", "usd=5"):
        heeding_the_warning(budget)


if __name__ == "__main__":
    run(main)
