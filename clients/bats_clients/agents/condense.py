"""A run's findings in a given number of bytes, for a model that cannot be shown them all."""

from collections.abc import Sequence

from bats_clients.agents.state import Round, Run
from bats_policies.block import quote
from bats_policies.shortening import OMISSION, fair_share, within_bytes
from bats_server.ranking.excerpt import best_spans

_FRAMING_BYTES = 50
"""The bytes to allow for each heading or pair of tags."""
_MIN_PART_BYTES = 120


def condense_attempt(run: Run, question: str, max_bytes: int) -> str:
    """Condense the current attempt to about `max_bytes`, as the context for its next turn.

    The newest responses get half of the bytes, and whatever the plan and the earlier turns leave.
    """
    last = last_with_responses(run)
    sections = {
        "From earlier work": joined(*run.lessons),
        "The plan as it stands": run.plan or "",
        "Your turns so far": joined(*(each.turn for each in run.rounds)),
    }
    # What we ask of the model is not quoted, since it is told to take no instruction from a quotation.
    asked = (run.rounds[-1].feedback if run.rounds else "") or run.instruction
    asked = within_bytes(asked, max_bytes // 4)
    max_bytes -= len(asked.encode())
    responses, goal = (last.responses, f"{question} {last.turn}") if last else ([], "")
    written = _quote_sections(sections, max(max_bytes // 2, max_bytes - _framed_bytes(responses)))
    passages = _excerpts(responses, goal, max_bytes - _framed_bytes([written]))
    return joined(written, *map(tagged, passages), asked)


def condense_run(run: Run, question: str, max_bytes: int) -> str:
    """Condense the run's lessons, turns and responses to about `max_bytes`, as the context for a last guess.

    It includes passages from the responses that the model no longer sees.
    """
    turns = joined(*run.lessons, *(each.turn for each in run.rounds))
    responses = joined(*dict.fromkeys(text for each in run.rounds for text in each.responses))
    written = _quote_sections(
        {"Your notes": turns}, max(max_bytes // 2, max_bytes - _framed_bytes([responses]))
    )
    passages = _excerpts(
        [responses] if responses else [], f"{question} {written}", max_bytes - _framed_bytes([written])
    )
    return joined(written, *map(tagged, passages))


def last_with_responses(run: Run) -> Round | None:
    return next((each for each in reversed(run.rounds) if each.responses), None)


def tagged(response: str) -> str:
    return f"<tool_response>\n{response}\n</tool_response>"


def joined(*parts: str) -> str:
    """Join the parts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, parts))


def _quote_sections(by_heading: dict[str, str], max_bytes: int) -> str:
    """Quote each text under its heading, cut to a fair share of `max_bytes`."""
    quoted = {heading: quote(text) for heading, text in by_heading.items() if text}
    share = _bytes_each(list(quoted.values()), max_bytes)
    return joined(*(f"{heading}:\n{within_bytes(text, share)}" for heading, text in quoted.items()))


def _excerpts(responses: Sequence[str], goal: str, max_bytes: int) -> list[str]:
    """Cut each response to a fair share of `max_bytes`, keeping what best serves the goal."""
    share = _bytes_each(responses, max_bytes)
    return [_excerpt(text, goal, share) for text in responses]


def _excerpt(text: str, goal: str, max_bytes: int) -> str:
    if (size := len(text.encode())) <= max_bytes:
        return text
    spans = best_spans(text, goal, max_bytes * len(text) // size, len(text))
    return within_bytes(OMISSION.join(text[start:end] for start, end in spans) + OMISSION, max_bytes)


def _bytes_each(texts: Sequence[str], max_bytes: int) -> int:
    sizes = [len(text.encode()) for text in texts]
    return max(fair_share(sizes, max_bytes - _FRAMING_BYTES * len(texts)), _MIN_PART_BYTES)


def _framed_bytes(texts: Sequence[str]) -> int:
    return sum(len(text.encode()) + _FRAMING_BYTES for text in texts)
