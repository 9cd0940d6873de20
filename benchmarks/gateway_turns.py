"""How many of the turns that $2 could buy go to an agent that never stops by itself."""

from itertools import product

from benchmarks.common import providing, report, run
from tests.fakes.dialects import Said
from tests.fakes.provider import ANSWER, call
from tests.fakes.sdk_agents import AGENTS
from tests.server.gateway.support import gateway

CAP_NANOS = 2 * 10**9
FIRST_BYTES, NEW_TOKENS, FRAMING_TOKENS = 50_000, 2_400, 85


def agent_and_policy(wire, url, output):
    """The new tokens of a turn are its reply and its tool result."""
    reply, result = "abc " * output, "abc " * (NEW_TOKENS - FRAMING_TOKENS - output)

    def policy(seen):
        return Said(reply, [call()], output) if seen.can_call else Said(ANSWER, output=output)

    return AGENTS[wire](url, stream=False, task="word " * (FIRST_BYTES // 5), result=result), policy


def turns_that_the_money_buys(wire, output):
    """Straight from the provider, with hindsight, and with no answer."""
    with providing() as provider:
        agent, provider.policy = agent_and_policy(wire, None, output)
        while provider.served["nanos"] <= CAP_NANOS:
            agent.step()
    return len(provider.seen) - 1


async def main():
    for wire, output in product(AGENTS, (100, 400, 1000)):
        possible = turns_that_the_money_buys(wire, output)
        for counts in (True, False) if wire == "messages" else (True,):
            with providing() as provider, gateway(session=f"{wire} {output} {counts}") as url:
                provider.counts = counts
                agent, provider.policy = agent_and_policy(wire, url, output)
                assert agent.run() == ANSWER and not provider.broken_prefixes
            turns, dollars = len(provider.seen), provider.served["nanos"] / 10**9
            assert dollars <= 2
            name = f"{wire}{'' if counts else ' with no counter'}, replies of {output} tokens"
            report(f"{name}: {turns} of {possible} turns for ${dollars:.2f}", turns / possible, at_least=0.7)


if __name__ == "__main__":
    run(main)
