"""All that outlives a request in this process. Losing it loosens the estimates, and never the cap."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import LRUCache

from bats_policies.loose_json import Json
from bats_server.gateway.history import History
from bats_server.gateway.repeats import RecentRefusals
from bats_server.gateway.screens import Screen
from bats_server.gateway.sizes import Size
from bats_server.gateway.wires.wire import Tools
from bats_server.ledger.notes import Note
from bats_server.ledger.sessions import Session
from bats_server.models.bounds import InputBounds
from bats_server.models.worst_case import WorstCaseEstimator
from bats_server.pricing.model_pricing import ModelPricing, PricingOptions
from bats_server.pricing.price_lists import PriceSources
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.reported_usage import dearer_variant
from bats_server.settings import Settings

_LONG_CACHE = re.compile(rb'"ttl"\s*:\s*"(1|12)h"')
# Each is a little under what the vendors promise, since a request takes time to arrive.
_CACHE_MILLISECONDS, _LONG_CACHE_MILLISECONDS = 285_000, 3_585_000
_MOST_CONVERSATIONS, _MOST_STORED_ITEMS = 256, 4096
_TURNS_OF_A_SUCCESSOR = 3


@dataclass
class ModelEndpoint:
    """One model at one address: its price, and what its server takes. All sessions share it."""

    estimator: WorstCaseEstimator
    quirks: Quirks
    max_output_tokens: int
    usual_cap: int
    """The max output tokens for a request that sets none."""
    rejected: frozenset[str] = frozenset()
    """The fields of ours that its server has turned down."""
    can_count: bool = True
    has_warned_of_its_cache: bool = False
    has_shown_its_tier: bool = False
    """Until a reply has come, the account may have a dearer default than the request names."""
    _other_models: LRUCache[str, ModelPricing] = field(default_factory=lambda: LRUCache(16))

    @classmethod
    def of(
        cls, vendor: str, address: str, model_id: str, options: PricingOptions, settings: Settings
    ) -> "ModelEndpoint":
        quirks = quirks_of(vendor, address, model_id)
        pricing = ModelPricing(
            f"{vendor}:{model_id}", PriceSources.of(settings), address, quirks=quirks, options=options
        )
        return cls(WorstCaseEstimator(pricing, settings), quirks, quirks.max_output_tokens, quirks.usual_cap)

    @property
    def pricing(self) -> ModelPricing:
        return self.estimator.pricing

    def pricing_of(self, model_id: str) -> ModelPricing:
        """Return the pricing of a model that the provider runs within this one's requests."""
        if model_id not in self._other_models:
            self._other_models[model_id] = self.pricing.for_model(model_id)
        return self._other_models[model_id]

    @property
    def cache_lifetime(self) -> int:
        return _LONG_CACHE_MILLISECONDS if self.pricing.options.has_long_cache else _CACHE_MILLISECONDS

    @property
    def tokens_per_second(self) -> int:
        is_fast = ("speed", "fast") in self.pricing.options.variant
        return self.quirks.tokens_per_second * (2 if is_fast else 1)


def pricing_options(body: Json, as_sent: bytes) -> PricingOptions:
    """Return only the dearer options, since a provider may serve a cheap tier at the usual price."""
    return PricingOptions(dearer_variant(body), bool(_LONG_CACHE.search(as_sent)))


class StoredReply(NamedTuple):
    """A reply that the provider keeps, and that a later request may follow on from."""

    conversation: str
    model_turns: int
    last_note: Note | None
    dropped_calls: dict[str, str]
    tools: Tools
    tools_called: list[str]


@dataclass
class _AtWork:
    """A conversation with a holdback: its agent, and the numbers of its first and last requests."""

    agent: str
    first_request: int
    last_request: int
    turns_of_successors: int = 0


@dataclass
class SessionStats:
    """What has been seen of one session."""

    session: Session
    inputs: defaultdict[str, InputBounds] = field(default_factory=lambda: defaultdict(InputBounds))
    """The bounds on input tokens, by model, since each has its own tokeniser."""
    histories: LRUCache[str, History] = field(default_factory=lambda: LRUCache(_MOST_CONVERSATIONS))
    replies: LRUCache[str, StoredReply] = field(default_factory=lambda: LRUCache(_MOST_CONVERSATIONS))
    """The stored replies, by the id of the reply or of its stored conversation."""
    stored_tokens: LRUCache[str, int] = field(default_factory=lambda: LRUCache(_MOST_STORED_ITEMS))
    """The tokens of each stored reply or piece of reasoning, by its id."""
    endings: LRUCache[tuple[str, str], None] = field(default_factory=lambda: LRUCache(_MOST_STORED_ITEMS))
    """The agent and the last words of each request that was answered."""
    size_cache: dict[object, Size] = field(default_factory=dict)
    at_work: dict[str, _AtWork] = field(default_factory=dict)
    """The conversations that this process has stored a holdback for."""
    screens: LRUCache[str, Screen] = field(default_factory=lambda: LRUCache(_MOST_CONVERSATIONS))
    """The screens, by the host's name for the conversation, which is empty for a host that gives none."""
    refusals: RecentRefusals = field(default_factory=RecentRefusals)
    host_conversation: str = ""
    """The host's id for the latest conversation that has been recorded in the ledger."""
    _requests: int = 0

    def screen_of(self, host_conversation: str) -> Screen:
        return self.screens.setdefault(host_conversation, Screen())

    def history_of(self, conversation: str) -> History:
        return self.histories.get(conversation) or History()

    def begin_turn(self, conversation: str, agent: str) -> list[str]:
        """Record a turn, and return the conversations that it shows to have ended.

        An agent that compacts or clears its history starts a new conversation, and never says that the old
        one is over. It is taken to be, once those that began after its last turn have had a few turns.
        """
        self._requests += 1
        own = self.at_work.setdefault(conversation, _AtWork(agent, self._requests, self._requests))
        own.last_request, own.turns_of_successors = self._requests, 0
        for other in self.at_work.values():
            other.turns_of_successors += other.agent == agent and other.last_request < own.first_request
        ended = [
            name for name, each in self.at_work.items() if each.turns_of_successors >= _TURNS_OF_A_SUCCESSOR
        ]
        for name in ended:
            del self.at_work[name]
        return ended
