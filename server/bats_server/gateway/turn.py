"""One request of an agent, with all that is known about it before it is sent."""

from dataclasses import replace
from functools import cached_property

from bats_policies.budget import Amounts, Budget
from bats_policies.landing import TurnEstimate, room_for_answer
from bats_policies.usage import Usage
from bats_server.gateway.hints import Hints, Purpose
from bats_server.gateway.memory import Memory, StoredReply
from bats_server.gateway.notes import Conversation
from bats_server.gateway.offers import Offer
from bats_server.gateway.sizes import measure
from bats_server.gateway.wires.json_access import encode
from bats_server.gateway.wires.wire import Wire
from bats_server.ledger.notes import Note
from bats_server.models.bounds import Bound, Parts, most_tokens, parts_of
from bats_server.storage.clock import wall_clock

UNCAPPED_OUTPUT = 16_384
"""The allowance for a reply that cannot be capped."""


class Turn:
    def __init__(self, wire: Wire, hints: Hints, offer: Offer, memory: Memory) -> None:
        self.wire = wire
        self.hints = hints
        self.offer = offer
        self.tools = wire.tools()
        self.conversation = Conversation(wire.steps(), wire.continues)
        self.inputs = memory.inputs[wire.model]
        self._memory = memory
        self._stored = memory.replies.get(wire.continues)
        self.size = measure(wire, self._stored.tokens if self._stored else None)
        self.parts: Parts = parts_of(self.size.pieces)
        self._agent = str(hash(encode(wire.instructions())))
        self._history = (
            self._stored.history if self._stored else memory.history_of(self._agent, self.conversation.name)
        )
        self.room_for_a_note = 0
        self._counted: Bound | None = None

    @property
    def is_compaction(self) -> bool:
        return self.wire.is_compaction or self.hints.purpose is Purpose.COMPACTION

    @property
    def is_work(self) -> bool:
        """Whether it is a step of an agent's loop. Only those are told of the budget, or landed."""
        is_an_extraction = self.tools.is_forced and not self.conversation.has_results
        is_on_the_side = self.is_compaction or self.hints.purpose is Purpose.AUXILIARY
        return self.tools.has_own and not is_an_extraction and not is_on_the_side

    @property
    def is_a_helpers(self) -> bool:
        return self.hints.purpose in (Purpose.SUBAGENT, Purpose.AUXILIARY)

    @property
    def is_the_leads(self) -> bool:
        """Where the host does not say, the lead is the first agent that is still at work."""
        if self.hints.purpose is Purpose.UNSTATED:
            return self.is_work and self._memory.lead in ("", self._agent)
        return self.is_work and self.hints.purpose is Purpose.LEAD

    @property
    def room_to_leave(self) -> Amounts:
        """Compaction makes the lead's answer cheaper, so it may use that room."""
        return {} if self.is_the_leads or self.is_compaction else self._memory.room_for_the_lead

    @property
    def takes_a_cap(self) -> bool:
        return self.wire.takes_a_cap and not self.hints.is_chatgpt

    @property
    def most_output(self) -> int:
        if not self.wire.writes:
            return 0
        return (self.wire.asked_output or self.offer.longest_reply) if self.takes_a_cap else UNCAPPED_OUTPUT

    @property
    def input_bound(self) -> int:
        return self.offer.estimator.input_bound(self._bound) + self.room_for_a_note

    @cached_property
    def _bound(self) -> Bound:
        """Of the request with its earlier notes, so those have to be counted in first."""
        return self.inputs.of(self.parts)

    @property
    def last_note(self) -> Note | None:
        earlier = self.conversation.earlier_notes
        return earlier[-1] if earlier else self._stored.last_note if self._stored else None

    def count_in(self, notes: list[Note]) -> None:
        """Makes the notes that have been put into the request a part of its size."""
        if notes:
            self.size.pieces += [(text := note.text.encode(), len(text)) for note in notes]
            self.parts = parts_of(self.size.pieces)

    def note_count(self, tokens: int) -> None:
        """The bound gets a margin, and the estimates do not."""
        self.inputs.note_count(self.parts, tokens)
        self._bound, self._counted = self.inputs.of(self.parts), Bound(tokens, 0)

    def pace(self, budget: Budget) -> TurnEstimate:
        bound, now = self._counted or self._bound, wall_clock()
        rates = self.offer.estimator.pricing.rates(self.input_bound, now)
        pace = self._history.pace(most_tokens(self.parts), bound, rates, self.most_output, now)
        return pace.in_proportion_to(budget)

    def hoped_pace(self, budget: Budget) -> TurnEstimate:
        """For the model's eyes. Landing waits for proof of a cache, and a first estimate need not."""
        pace = self.pace(budget)
        if self._history.is_young:
            return replace(pace, cached=pace.cached or self._bound.counted)
        return pace

    def begin(self, pace: TurnEstimate | None) -> None:
        """`pace` is None for a last turn."""
        if self.is_the_leads:
            self._memory.lead = self._agent
            self._memory.room_for_the_lead = room_for_answer(pace) if pace else {}

    def learn(self, usage: Usage, reply_id: str, note: Note | None) -> None:
        self.inputs.note(self.parts, usage.whole_input)
        if self.is_work:
            self._history.note(most_tokens(self.parts), usage, wall_clock())
        if reply_id:
            self._memory.replies[reply_id] = StoredReply(usage.total, note or self.last_note, self._history)

    def end_without_calls(self) -> None:
        """A host's lead may be woken again by its sub-agents. Any other has finished."""
        if self.is_the_leads and self.hints.purpose is Purpose.UNSTATED:
            self._memory.lead, self._memory.room_for_the_lead = "", {}
