"""One request of an agent, with all that is known of it before it is decided on."""

from dataclasses import dataclass

from bats_server.gateway.hints import Hints, Purpose
from bats_server.gateway.history import Prompt
from bats_server.gateway.notes import Conversation, EarlierNotes
from bats_server.gateway.sizes import Size, measure
from bats_server.gateway.state import SessionStats, StoredReply
from bats_server.gateway.wires.json_access import encode
from bats_server.gateway.wires.wire import NOT_RUN, Tools, Wire
from bats_server.ledger.notes import Note
from bats_server.ledger.records import digest
from bats_server.models.bounds import Parts, most_tokens, parts_of
from bats_server.models.outcome import CapTooHigh

_BYTES_AROUND_A_RESULT = 200


@dataclass(frozen=True)
class Findings:
    """What has been found out about one request, by asking the provider or the ledger."""

    has_asked_for_a_count: bool = False
    counted: int | None = None
    rejected: frozenset[str] = frozenset()
    cap_too_high: CapTooHigh | None = None
    late_answers: frozenset[object] = frozenset()
    """The conversations that have had their last turn since the time ran out."""


@dataclass(frozen=True)
class ModelRequest:
    """A parsed request. Only `rewrite` changes its wire, and only once it has been admitted."""

    wire: Wire
    hints: Hints
    tools: Tools
    conversation: Conversation
    notes: EarlierNotes
    size: Size
    parts: Parts
    """Of the input, with the notes that are replayed."""
    added_bytes: int
    """Of those notes, and of the results that we add."""
    thinking_budget: int
    agent: str
    """The same for all conversations of one agent, of which a newer one replaces an older."""
    conversation_id: str
    follows: StoredReply | None

    @classmethod
    def of(
        cls, wire: Wire, hints: Hints, conversation: Conversation, notes: EarlierNotes, stats: SessionStats
    ) -> "ModelRequest":
        follows = stats.replies.get(wire.continues or wire.stored_conversation)
        size = measure(wire, stats.stored_tokens, stats.measured)
        added = [note.text for _, note in notes.replayed]
        for call in follows.dropped_calls if follows else ():
            added.append(f"{call}{NOT_RUN}".ljust(len(call) + len(NOT_RUN) + _BYTES_AROUND_A_RESULT))
        ours = parts_of_text(added)
        agent, conversation_id = _identify(wire, hints, conversation)
        if follows:
            conversation_id = follows.conversation
        return cls(
            wire,
            hints,
            wire.tools(),
            conversation,
            notes,
            size,
            parts_of(size.pieces) | ours,
            most_tokens(ours),
            wire.thinking_budget,
            agent,
            conversation_id,
            follows,
        )

    @property
    def is_compaction(self) -> bool:
        return self.wire.is_compaction or self.hints.purpose is Purpose.COMPACTION

    @property
    def is_auxiliary(self) -> bool:
        return self.hints.purpose is Purpose.AUXILIARY

    @property
    def is_agent_step(self) -> bool:
        """Whether it is a step of an agent's loop. Only those are told of the budget, or landed."""
        is_an_extraction = self.tools.is_forced and not self.conversation.has_results
        is_on_the_side = self.is_compaction or self.is_auxiliary or not self.wire.writes
        return self.tools.has_own and not is_an_extraction and not is_on_the_side

    @property
    def is_subagent_or_auxiliary(self) -> bool:
        return self.hints.purpose in (Purpose.SUBAGENT, Purpose.AUXILIARY)

    @property
    def is_main_agent(self) -> bool:
        """Whether its host says that it is a turn of the agent that gives the answer."""
        return self.hints.purpose is Purpose.LEAD

    @property
    def takes_a_cap(self) -> bool:
        return self.wire.takes_a_cap and not self.hints.is_chatgpt

    @property
    def last_note(self) -> Note | None:
        if self.notes.replayed:
            return self.notes.replayed[-1][1]
        return self.follows.last_note if self.follows else None

    def can_limit_searches(self, searches: int) -> bool:
        """Say whether the request can be held to that many. A ChatGPT log-in takes no added field."""
        needs_a_field = searches > 0 and not self.wire.searches_only
        return self.wire.can_limit_searches(searches) and not (needs_a_field and self.hints.is_chatgpt)

    def prompt(self, at: int, cache_lifetime: int) -> Prompt:
        turns = self.conversation.model_turns + (self.follows.model_turns if self.follows else 0)
        return Prompt(self.wire.model, most_tokens(self.parts), turns, at, cache_lifetime)


def parts_of_text(texts: list[str]) -> Parts:
    """Return the parts that these texts of ours add to a request."""
    return parts_of((("added", text), len(text.encode(errors="replace"))) for text in texts)


def _identify(wire: Wire, hints: Hints, conversation: Conversation) -> tuple[str, str]:
    """Return the names of the agent and of its conversation, which every process works out alike."""
    opening = wire.stored_conversation or conversation.name
    if hints.purpose is Purpose.LEAD:
        return "main", digest(f"main {hints.conversation or opening}")
    instructions = digest(encode(wire.instructions()).decode())
    conversation_id = digest(f"{hints.subagent or instructions} {opening}")
    # Sub-agents of one kind work side by side, so none of them replaces another.
    return conversation_id if hints.purpose is Purpose.SUBAGENT else instructions, conversation_id
