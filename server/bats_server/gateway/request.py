"""One request of an agent, with all that is known of it before it is decided on."""

from dataclasses import dataclass
from functools import cached_property

from bats_server.gateway.answer_tools import answer_tool
from bats_server.gateway.hints import Hints, Purpose
from bats_server.gateway.history import Prompt
from bats_server.gateway.notes import ANNOUNCEMENT, Conversation, EarlierNotes
from bats_server.gateway.sizes import Size, measure
from bats_server.gateway.state import SessionStats, StoredReply
from bats_server.gateway.tool_results import new_results
from bats_server.gateway.wires.json_access import encode
from bats_server.gateway.wires.wire import NOT_RUN, Tools, Wire
from bats_server.ledger.notes import Note
from bats_server.ledger.records import digest
from bats_server.ledger.turns import ResultSize, Role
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
    must_finish: bool = False
    """Whether a person has chosen that this turn is the last."""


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
    """The parts of the input, with the notes that are replayed."""
    added_tokens: int
    """The most tokens of those notes, and of the results that we add."""
    thinking_budget: int
    agent: str
    """A name shared by all conversations of one agent, of which a newer one replaces an older."""
    conversation_id: str
    follows: StoredReply | None
    extends: bool
    """Whether it is known to go on from an earlier request, as the steps of a loop do."""
    results: tuple[ResultSize, ...]
    """The tool results that it is the first to carry."""

    @classmethod
    def of(
        cls, wire: Wire, hints: Hints, conversation: Conversation, notes: EarlierNotes, stats: SessionStats
    ) -> "ModelRequest":
        follows = stats.replies.get(wire.continues or wire.stored_conversation)
        size = measure(wire, stats.stored_tokens, stats.size_cache)
        added = [note.text for _, note in notes.replayed]
        for call in follows.dropped_calls if follows else ():
            added.append(f"{call}{NOT_RUN}".ljust(len(call) + len(NOT_RUN) + _BYTES_AROUND_A_RESULT))
        ours = parts_of_text(added)
        agent, conversation_id = _identify(wire, hints, conversation)
        if follows:
            conversation_id = follows.conversation
        tools = wire.tools()
        if follows and not wire.can_change_tool_choice and tools == Tools():  # A thread keeps its tools.
            tools = follows.tools
        extends = bool(follows or wire.continues)
        if not extends and (tools.is_forced or not tools.has_own):  # Any other request is a step anyway.
            extends = conversation.extends_one_of(lambda ending: (agent, ending) in stats.endings)
        return cls(
            wire,
            hints,
            tools,
            conversation,
            notes,
            size,
            parts_of(size.pieces) | ours,
            most_tokens(ours),
            wire.thinking_budget,
            agent,
            conversation_id,
            follows,
            extends,
            new_results(wire, follows.tools_called if follows else []),
        )

    @property
    def is_compaction(self) -> bool:
        return self.wire.is_compaction or self.hints.purpose is Purpose.COMPACTION

    @property
    def is_auxiliary(self) -> bool:
        return self.hints.purpose is Purpose.AUXILIARY

    @property
    def is_agent_step(self) -> bool:
        """Tell whether it is a step of an agent's loop. Only those are told of the budget, or landed."""
        is_on_the_side = self.is_compaction or self.is_auxiliary or not self.wire.writes
        # A first request that forces a tool may be a single extraction, and one with no tools a question.
        begins_a_loop = self.tools.has_own and (self.conversation.has_results or not self.tools.is_forced)
        return (begins_a_loop or self.extends) and not is_on_the_side

    @property
    def is_under_way(self) -> bool:
        """Tell whether it brings the results of the model's actions, which may come as a user's words."""
        has_no_place_for_results = not self.tools.has_own or self.tools.is_forced
        return self.conversation.ends_with_results or (self.extends and has_no_place_for_results)

    @cached_property
    def answer_tool(self) -> str:
        return answer_tool(self.wire, self.tools)

    @property
    def can_switch_tools_off(self) -> bool:
        """Tell whether a last turn can do without tools. An agent that forces one accepts no plain text."""
        needs_a_tool = self.tools.is_forced or self.answer_tool
        return self.tools.has_own and self.wire.can_change_tool_choice and not needs_a_tool

    @property
    def is_subagent_or_auxiliary(self) -> bool:
        return self.hints.purpose in (Purpose.SUBAGENT, Purpose.AUXILIARY)

    @property
    def is_main_agent(self) -> bool:
        """Tell whether its host says that it is a turn of the agent that gives the answer."""
        return self.hints.purpose is Purpose.MAIN

    @property
    def is_seen_by_the_person(self) -> bool:
        """Tell whether it is a step of the loop whose ending a person will take for the agent's."""
        return self.is_agent_step and not self.is_subagent_or_auxiliary

    @property
    def role(self) -> Role:
        if self.is_compaction:
            return Role.COMPACTION
        if self.hints.purpose is Purpose.SUBAGENT:
            return Role.SUBAGENT
        if self.is_auxiliary:
            return Role.AUXILIARY
        return Role.MAIN if self.is_agent_step or self.is_main_agent else Role.SINGLE

    @property
    def tool_in_the_ledger(self) -> str:
        return "auxiliary" if self.is_compaction or self.is_auxiliary else self.wire.role

    @property
    def takes_a_cap(self) -> bool:
        return self.wire.takes_a_cap and not self.hints.is_chatgpt

    @property
    def earlier_notes(self) -> list[Note]:
        """Return the notes that the model is known to have been sent, the oldest first."""
        stored = self.follows.last_note if self.follows else None
        return [*([stored] if stored else []), *(note for _, note in self.notes.replayed)]

    @property
    def last_note(self) -> Note | None:
        """Return the last note that told of the budget, and did not only announce the mark."""
        return next((note for note in reversed(self.earlier_notes) if note.stage != ANNOUNCEMENT), None)

    def can_limit_searches(self, searches: int) -> bool:
        """Tell whether the request can be held to that many. A ChatGPT log-in takes no added field."""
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
    if hints.purpose is Purpose.MAIN:
        return "main", digest(f"main {hints.conversation or opening}")
    instructions = digest(encode(wire.instructions()).decode())
    conversation_id = digest(f"{hints.subagent or instructions} {opening}")
    # Sub-agents of one kind work side by side, so none of them replaces another.
    return conversation_id if hints.purpose is Purpose.SUBAGENT else instructions, conversation_id
