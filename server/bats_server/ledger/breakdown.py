"""Divides a session's cost among its causes.

Every turn pays for the whole conversation so far. So a conversation is followed as a list of pieces, and each
turn's cost is shared among them by their tokens. A provider counts only the whole input, so the tokens that
a turn adds are shared among its new pieces by their bytes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from bats_policies.describing import counted
from bats_policies.money import brief_usd, to_dollars
from bats_policies.usage import Usage
from bats_server.ledger.entries import Entry
from bats_server.ledger.marks import LANDED
from bats_server.ledger.turns import Role, TurnRecord, with_records

_LEAST_MISS_TOKENS = 1024
"""A smaller miss is not reported: providers cache in blocks, so a turn can miss the end of the last one."""


class Cause(StrEnum):
    """The kinds of thing that a cost is attributed to."""

    PROMPT = "prompt"
    TOOL_RESULT = "tool_result"
    OUTPUT = "output"
    CACHE_MISS = "cache_miss"
    SUBAGENT = "subagent"
    OTHER = "other"


class Label(NamedTuple):
    """Names one cause of cost, such as the result of one tool call."""

    kind: Cause
    name: str
    turn: int | None = None
    """The turn at which it arose, counted from 1. None for a cause that is spread over all turns."""


class Part(NamedTuple):
    """The share of a session's cost that one cause accounts for, in nano-dollars."""

    label: Label
    cost: int
    turns: int
    """How many requests paid for it."""

    def to_json(self) -> dict[str, object]:
        return {**self.label._asdict(), "usd": to_dollars(self.cost)}

    @property
    def title(self) -> str:
        _, name, turn = self.label
        return name if turn is None else f"{name} at turn {turn}"

    def describe(self) -> str:
        is_carried = self.label.kind in (Cause.PROMPT, Cause.TOOL_RESULT) and self.turns > 1
        carried = f" over the {self.turns:,} turns that carried it" if is_carried else ""
        opening = "the result of " if self.label.kind is Cause.TOOL_RESULT else ""
        return f"{opening}{self.title} cost {brief_usd(self.cost)}{carried}"


_PROMPT = Label(Cause.PROMPT, "the standing prompt")
_RESUMED = Label(Cause.PROMPT, "the standing prompt and the resumed conversation")
_MESSAGES = Label(Cause.OTHER, "carrying earlier replies and messages")
_OUTPUT = Label(Cause.OUTPUT, "the model's output")
_SIDE_REQUEST_NAMES = {Role.AUXILIARY: "titles and other side requests", Role.COMPACTION: "compaction"}


@dataclass
class _Piece:
    """A stretch of a conversation's input that has one cause."""

    label: Label
    position: int
    tokens: float


@dataclass
class _Conversation:
    """The pieces that a conversation's input consists of, as of its latest turn."""

    pieces: list[_Piece] = field(default_factory=list)
    size: int = 0

    def advance(self, record: TurnRecord, tokens: int, turn: int) -> list[_Piece]:
        """Fit the pieces to a turn's input, and return those that it adds. They are not yet in `pieces`."""
        self.pieces = [piece for piece in self.pieces if piece.position <= record.position]
        is_a_repeat = any(piece.position == record.position for piece in self.pieces)
        results = () if is_a_repeat else record.results
        carried, result_bytes = sum(piece.tokens for piece in self.pieces), sum(each.size for each in results)
        growth, self.size = record.size - self.size, record.size
        has_only_grown = self.pieces and tokens > carried and growth >= max(result_bytes, 1)
        per_byte = (tokens - carried) / growth if has_only_grown else tokens / max(self.size, result_bytes, 1)
        added = [
            _Piece(
                Label(Cause.TOOL_RESULT, f"{tool} {subject}".rstrip(), turn), record.position, size * per_byte
            )
            for tool, size, subject in results
        ]
        rest = tokens - carried - result_bytes * per_byte
        if rest < 0 and carried:  # The agent has shortened its history.
            for piece in self.pieces:
                piece.tokens *= (carried + rest) / carried
            return added
        opening = _RESUMED if record.position else _PROMPT
        return [*added, _Piece(_MESSAGES if self.pieces else opening, record.position, max(rest, 0))]


def breakdown(entries: Iterable[Entry]) -> list[Part]:
    """Return the parts of the entries' known cost, the dearest first. They add up to it exactly."""
    costs: defaultdict[Label, float] = defaultdict(float)
    turns, whole = Counter[Label](), 0
    for _, cost, weights in _weighted_costs(entries):
        whole, scale = whole + cost, cost / sum(weights.values())
        for label, weight in weights.items():
            costs[label] += weight * scale
        turns.update(weights.keys())
    parts = [Part(label, int(cost), turns[label]) for label, cost in costs.items()]
    parts.sort(key=lambda part: -part.cost)
    if parts:
        parts[0] = parts[0]._replace(cost=whole - sum(part.cost for part in parts[1:]))
    return [part for part in parts if part.cost]


def dearest(parts: Iterable[Part], count: int) -> list[Part]:
    """Return the dearest parts, with all lost caches as one, and all sub-agents too."""
    pooled: dict[object, list[Part]] = defaultdict(list)
    for part in parts:
        is_pooled = part.label.kind in (Cause.CACHE_MISS, Cause.SUBAGENT)
        pooled[part.label.kind if is_pooled else part.label].append(part)
    return sorted(map(_merge, pooled.values()), key=lambda part: -part.cost)[:count]


def _merge(parts: list[Part]) -> Part:
    """Merge parts of one kind into one part, whose name counts them."""
    if len(parts) == 1:
        return parts[0]
    kind = parts[0].label.kind
    name = counted(len(parts), "lost cache" if kind is Cause.CACHE_MISS else "sub-agent")
    return Part(Label(kind, name), sum(part.cost for part in parts), sum(part.turns for part in parts))


def cost_by_turn(entries: Iterable[Entry]) -> list[Counter[Cause]]:
    """Return each turn's cost by its causes. What is paid for between turns counts with the one before."""
    turns: list[Counter[Cause]] = []
    for turn, cost, weights in _weighted_costs(entries):
        turns += (Counter() for _ in range(max(turn, 1) - len(turns)))
        scale = cost / sum(weights.values())
        for label, weight in weights.items():
            turns[-1][label.kind] += round(weight * scale)
    return turns


def _weighted_costs(entries: Iterable[Entry]) -> Iterator[tuple[int, int, dict[Label, float]]]:
    """Yield the turn's number, the cost and the weights that share it out, for each entry with a cost."""
    conversations: defaultdict[str, _Conversation] = defaultdict(_Conversation)
    subagents: dict[str, Label] = {}
    turn = 0
    for entry, record in with_records(entries):
        weights = {}
        label = Label(Cause.OTHER, _SIDE_REQUEST_NAMES.get(record.role, entry.tool) if record else entry.tool)
        if record and record.role is Role.SUBAGENT:
            name = f"sub-agent {len(subagents) + 1}"
            label = subagents.setdefault(record.conversation, Label(Cause.SUBAGENT, name, turn or None))
        elif record and record.role is Role.MAIN:
            turn += 1
            if entry.usage.whole_input:
                weights = _weights_of_a_turn(conversations[record.conversation], record, entry, turn)
        if entry.cost:
            yield turn, entry.cost, weights if any(weights.values()) else {label: 1}


def _weights_of_a_turn(
    conversation: _Conversation, record: TurnRecord, entry: Entry, turn: int
) -> dict[Label, float]:
    """Return the weights that share a turn's cost among its causes, and add its pieces to `conversation`."""
    usage, rates, uncached_rate = entry.usage, record.rates, _uncached_rate(entry.usage, record)
    added = conversation.advance(record, usage.whole_input, turn)
    weights: defaultdict[Label, float] = defaultdict(float)
    carried = 0.0
    for piece in conversation.pieces:
        weights[piece.label] += piece.tokens * rates.cached
        carried += piece.tokens
    if (missed := carried - usage.cached) >= _LEAST_MISS_TOKENS and uncached_rate > rates.cached:
        name = "the cache lost by landing" if LANDED in entry.detail else "a lost cache"
        weights[Label(Cause.CACHE_MISS, name, turn)] = missed * (uncached_rate - rates.cached)
    unexplained = max(usage.input * uncached_rate + usage.cached * rates.cached - sum(weights.values()), 0)
    added_tokens = sum(piece.tokens for piece in added)
    for piece in added if added_tokens else ():
        weights[piece.label] += unexplained * piece.tokens / added_tokens
    weights[_OUTPUT] = usage.output * rates.output
    conversation.pieces += added
    return weights


def _uncached_rate(usage: Usage, record: TurnRecord) -> float:
    share_written = record.cache_writes / usage.input if usage.input else 0
    return share_written * record.rates.cache_write + (1 - share_written) * record.rates.input
