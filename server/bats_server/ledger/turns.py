"""What an entry keeps about an agent's turn, so that its cost can be explained. It holds no contents."""

import json
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from typing import Any, NamedTuple

from bats_server.ledger.entries import Entry
from bats_server.ledger.marks import TURN

_MOST_BYTES_OF_RESULTS = 700
"""The most bytes that a record spends on naming results, so that the whole record is under 1 KB."""
_BYTES_AROUND_A_RESULT = 20
OTHER_TOOLS = "other tools"


class Role(StrEnum):
    """The part that a model request plays in an agent's work."""

    MAIN = "main"
    SINGLE = "single"
    """A request that is not known to be a step of a loop, such as a script's one question."""
    SUBAGENT = "subagent"
    AUXILIARY = "auxiliary"
    COMPACTION = "compaction"


class TokenRates(NamedTuple):
    """The prices of a million tokens. Only their ratios matter, so they outlast a corrected cost."""

    input: int
    cache_write: int
    cached: int
    output: int


class ResultSize(NamedTuple):
    """The size of one tool result in a model's input."""

    tool: str
    size: int
    """Its bytes, with allowances for media."""
    subject: str = ""
    """A file's path, or a command's first word."""


class TurnRecord(NamedTuple):
    """The shape of one model request: its role, its size, its rates and its new tool results."""

    role: Role
    conversation: str
    position: int
    """How many of the model's turns its input holds."""
    size: int
    """The bytes of its input, measured like a result's size."""
    cache_writes: int
    rates: TokenRates
    results: tuple[ResultSize, ...]
    """The tool results that it is the first to carry."""

    def added_to(self, entry: Entry) -> Entry:
        """Return the entry with this record. Subjects go in its item, which `--no-text` and pruning drop."""
        results = _largest(self.results)
        stored = {**self._asdict(), "results": [(each.tool, each.size) for each in results]}
        subjects = "\n".join(each.subject for each in results).rstrip("\n")
        return replace(entry, item=subjects, detail={**entry.detail, TURN: stored})

    @classmethod
    def of(cls, entry: Entry) -> "TurnRecord | None":
        stored: Any = entry.detail.get(TURN)
        if not stored:
            return None
        subjects = iter(entry.item.split("\n"))
        results = tuple(ResultSize(tool, size, next(subjects, "")) for tool, size in stored["results"])
        parsed = {"role": Role(stored["role"]), "rates": TokenRates(*stored["rates"]), "results": results}
        return cls(**stored | parsed)


def with_records(entries: Iterable[Entry]) -> list[tuple[Entry, TurnRecord | None]]:
    """Pair each entry with its record. A single request is a side request if it stands beside a loop."""
    pairs = [(entry, TurnRecord.of(entry)) for entry in entries]
    loops = {record.conversation for _, record in pairs if record and record.role is Role.MAIN}

    def judged(record: TurnRecord | None) -> TurnRecord | None:
        if not record or record.role is not Role.SINGLE:
            return record
        return record._replace(
            role=Role.AUXILIARY if loops and record.conversation not in loops else Role.MAIN
        )

    return [(entry, judged(record)) for entry, record in pairs]


def _largest(results: tuple[ResultSize, ...]) -> list[ResultSize]:
    """Return the results that fit into a record, the largest first, and then the rest as one."""
    ranked, free_bytes = sorted(results, key=lambda each: -each.size), _MOST_BYTES_OF_RESULTS
    for place, each in enumerate(ranked):
        free_bytes -= len(json.dumps(each.tool)) + len(each.subject.encode()) + _BYTES_AROUND_A_RESULT
        if free_bytes < 0:
            return [*ranked[:place], ResultSize(OTHER_TOOLS, sum(rest.size for rest in ranked[place:]))]
    return ranked
