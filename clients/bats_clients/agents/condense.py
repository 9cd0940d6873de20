"""A run's findings in a given number of bytes, for a model that cannot be shown them all."""

from collections.abc import Sequence

from bats_clients.agents.state import Round, Run
from bats_policies.block import quote
from bats_policies.shortening import OMISSION, fair_share, within_bytes
from bats_server.ranking.excerpt import best_spans

_FRAMING = 50
"""Of each heading or pair of tags."""
_LEAST_OF_A_PART = 120


def of_the_attempt(run: Run, question: str, room: int) -> str:
    """For a next turn. The newest responses get half of the room, and whatever the notes leave."""
    last = last_with_responses(run)
    notes = {
        "From earlier work": joined(*run.lessons),
        "The plan as it stands": run.plan or "",
        "Your turns so far": joined(*(each.turn for each in run.rounds)),
    }
    # What we ask of the model is not quoted, since it is told to take no instruction from a quotation.
    asked = (run.rounds[-1].feedback if run.rounds else "") or run.instruction
    asked = within_bytes(asked, room // 4)
    room -= len(asked.encode())
    responses, goal = (last.responses, f"{question} {last.turn}") if last else ([], "")
    written = _notes(notes, max(room // 2, room - _size(responses)))
    passages = _passages(responses, goal, room - _size([written]))
    return joined(written, *map(tagged, passages), asked)


def of_everything(run: Run, question: str, room: int) -> str:
    """For a last guess, with passages from the responses that the model no longer sees."""
    turns = joined(*run.lessons, *(each.turn for each in run.rounds))
    responses = joined(*dict.fromkeys(text for each in run.rounds for text in each.responses))
    written = _notes({"Your notes": turns}, max(room // 2, room - _size([responses])))
    passages = _passages([responses] if responses else [], f"{question} {written}", room - _size([written]))
    return joined(written, *map(tagged, passages))


def last_with_responses(run: Run) -> Round | None:
    return next((each for each in reversed(run.rounds) if each.responses), None)


def tagged(response: str) -> str:
    return f"<tool_response>\n{response}\n</tool_response>"


def joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def _notes(by_heading: dict[str, str], room: int) -> str:
    quoted = {heading: quote(text) for heading, text in by_heading.items() if text}
    share = _share(list(quoted.values()), room)
    return joined(*(f"{heading}:\n{within_bytes(text, share)}" for heading, text in quoted.items()))


def _passages(responses: Sequence[str], goal: str, room: int) -> list[str]:
    share = _share(responses, room)
    return [_best_of(text, goal, share) for text in responses]


def _best_of(text: str, goal: str, room: int) -> str:
    if (size := len(text.encode())) <= room:
        return text
    spans = best_spans(text, goal, room * len(text) // size, len(text))
    return within_bytes(OMISSION.join(text[start:end] for start, end in spans) + OMISSION, room)


def _share(texts: Sequence[str], room: int) -> int:
    sizes = [len(text.encode()) for text in texts]
    return max(fair_share(sizes, room - _FRAMING * len(texts)), _LEAST_OF_A_PART)


def _size(texts: Sequence[str]) -> int:
    return sum(len(text.encode()) + _FRAMING for text in texts)
