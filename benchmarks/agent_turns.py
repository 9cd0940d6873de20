"""The share of recorded agent turns in which the parser finds the call or the answer."""

from bats_clients.agents.actions import valid_calls
from bats_policies.turns import parse_turn
from benchmarks.common import read_jsonl, report, run


async def main(folder):
    texts = [row["text"] for row in read_jsonl(folder / "agent_turns.jsonl")]
    turns = [parse_turn(text) for text in texts]
    parsed = sum(
        bool(valid_calls(t.calls) if "</tool_call>" in text else t.answer)
        for text, t in zip(texts, turns, strict=True)
    )
    report(f"share of {len(turns)} turns parsed", parsed / len(turns), at_least=1)


if __name__ == "__main__":
    run(main, data="the data folder")
