"""The base class of the wire formats, and the values that they return."""

from collections.abc import Container, Hashable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple, Protocol

from bats_policies.loose_json import Json
from bats_server.gateway.wires.vocabulary import (
    Vocabulary,
)
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.reported_usage import ReportedUsage

USAGE_OPTION = "stream_options"
URL_CONTEXT_TOKENS, FILE_SEARCH_TOKENS = 50_000, 16_000
"""The allowances, in tokens, for what these hosted tools add to the input."""
LOW_EFFORTS = ("none", "minimal", "low")
NOT_RUN = "This call was not run, because the budget's limit on tool calls was reached."


class Placement(Enum):
    """Where a note goes after tool results, in a format that has more than one place."""

    INSIDE_RESULT = auto()
    SYSTEM_MESSAGE = auto()
    TEXT_BLOCK = auto()
    """Where notes of the ledger's format 2 stood. They are replayed there, to keep the prefix."""


class ConversationStep(NamedTuple):
    """A message of the user, a turn of the model, or the result of a tool."""

    by: Literal["user", "model", "tool"]
    name: str = ""
    """The user's words, or the id of the tool call."""
    holder: Json | None = None
    """The part of the body that a note would follow. None where the format allows no note."""
    position: int = 0
    """Its index among the messages, in a format where a note can be a message of its own."""


class AnsweredCall(NamedTuple):
    """A tool's result in a request, with the call that it answers."""

    tool: object
    """The tool's name, or None if the call is in a reply that the provider has stored."""
    arguments: object
    """The call's arguments, as an object or as JSON text."""
    result: Json


class OtherModel(NamedTuple):
    """A model that the provider may run within a request, on the same input."""

    model: str
    runs: int = 1
    max_output: int | None = None
    """None if it has the request's own cap."""


@dataclass(frozen=True)
class Tools:
    """The tools that a request offers to the model."""

    has_own: bool = False
    """Whether there are tools that the agent runs, and that the model may call in this reply."""
    is_forced: bool = False
    can_search: bool = False
    """Whether there is a web search that the provider runs."""
    max_searches: int | None = None
    others_hosted: tuple[str, ...] = ()
    """The provider's other tools, whose use no request bounds."""
    hosted_input: int = 0
    """The allowance for what those tools add to the input, in tokens."""
    names: tuple[str, ...] = ()
    """The names of the tools that the agent runs."""


class Count(NamedTuple):
    """A request to the provider's free counter of input tokens."""

    path: str
    body: Json
    answer_field: str
    includes_stored_context: bool = True


class Calls(Protocol):
    """The tool calls of one reply."""

    calls_allowed: int
    dropped: int

    async def admit(self, call: Hashable, name: object) -> bool:
        """Tell whether a call may go on. Once one is dropped, all that follow it are."""


class Wire:
    """Reads and changes one request in its provider's format, and filters the reply to it.

    A format is a subclass in a module of this package, named by a line in `settings/vendors.py`. The defaults
    are those of a request with no conversation and no output cap.
    """

    vocabulary = Vocabulary()
    role = "agent"
    writes = True
    """Whether a reply has output tokens."""
    takes_a_cap = False
    searches_only = False
    reports_input_first = False
    """Whether a stream opens with its input tokens."""

    def __init__(self, body: Json, path: str) -> None:
        self.body = body
        self.path = path
        self.dropped_calls: dict[str, str] = {}
        """What a result must know of each dropped call, by id, if the provider may store the reply."""
        self.reasoning_written: set[str] = set()
        """The ids of the reply's reasoning, by which a later request can bring it back."""

    @property
    def model(self) -> str:
        return str(self.body.get("model") or "")

    @property
    def is_compaction(self) -> bool:
        return False

    @property
    def continues(self) -> str:
        """Return the id of the stored reply that this request follows on from, or an empty string."""
        return ""

    @property
    def stored_conversation(self) -> str:
        """Return the id of the stored conversation that this request and its reply are added to, if any."""
        return ""

    @property
    def is_streamed(self) -> bool:
        return bool(self.body.get("stream"))

    def restored_reasoning(self) -> list[str]:
        """Return the ids of earlier reasoning that the provider will put back into the input."""
        return []

    def other_models(self) -> list[OtherModel]:
        return []

    def validation_error(self) -> str:
        """Return why the request cannot be metered, or an empty string."""
        return ""

    def pieces(self) -> Iterator[object]:
        """Yield all that may be billed as input, cut so that an unchanged message gives the same piece."""
        for value in self.body.values():
            yield from value if isinstance(value, list) and _are_objects(value) else [value]

    def split(self, piece: object) -> list[object]:
        """Cut a piece further, and take out what hosts vary in it from turn to turn."""
        return [piece]

    def steps(self) -> Iterator[ConversationStep]:
        yield from ()

    def new_results(self) -> list[AnsweredCall]:
        """Return the results that follow the model's last turn."""
        return []

    def instructions(self) -> object:
        """Return what tells one agent from another: its system prompt."""
        return None

    def tools(self) -> Tools:
        return Tools()

    def called_tools(self) -> set[str]:
        """Return the names of the tools that the model has called in this conversation."""
        return set()

    @property
    def can_force_a_tool(self) -> bool:
        return True

    @property
    def can_change_tool_choice(self) -> bool:
        return True

    def count(self) -> Count | None:
        """Return the request that counts this one's input tokens, if the format has one."""
        return None

    @property
    def asked_max_tokens(self) -> int | None:
        """Return the max output tokens that the agent asks for, if it sets any."""
        return None

    @property
    def thinking_budget(self) -> int:
        """Return the tokens of thinking that it asks for, in a format whose output cap must be above them."""
        return 0

    @property
    def alternatives(self) -> int:
        """Return how many replies it asks for. The output cap applies to each."""
        return 1

    def add_note(self, step: ConversationStep, text: str, placement: Placement) -> None:
        """Put a note after a step that has a holder. Later steps must come first, so that positions hold."""
        raise NotImplementedError

    def answer_dropped_calls(self, dropped: Mapping[str, str]) -> None:
        """Add a result for each call that the provider has stored, and that the agent never saw."""

    def cap_output(self, tokens: int, quirks: Quirks, rejected: Container[str]) -> str:
        """Set the max output tokens, and return the name of the field that holds them."""
        raise NotImplementedError

    def limit_thinking(self, tokens: int) -> None:
        """Lower `thinking_budget`. With 0, thinking is switched off."""
        raise NotImplementedError

    def lower_effort(self) -> bool:
        """Ask for little thinking, where the request sets an effort. Tell whether that changed it."""
        return False

    def stop_cache_writes(self, *, keep_head: bool) -> None:
        """Take out the marks that write a cache. `keep_head` spares those of the tools and instructions."""

    def drop_retry_credit(self) -> None:
        """Take out what is valid only in an exact repeat of an earlier request."""

    def ask_for_usage(self) -> bool:
        """Make a stream report its usage, and tell whether `USAGE_OPTION` was added for that."""
        return False

    def can_limit_searches(self, searches: int) -> bool:
        """Tell whether searches can be limited without a change to what the provider has seen before."""
        return False

    def limit_searches(self, searches: int) -> None:
        raise NotImplementedError

    def remove_hosted_tools(self) -> None:
        """Take out the provider's own tools, in a format where the choice of tools does not reach them."""

    def switch_tools_off(self) -> None:
        raise NotImplementedError

    def force_tool(self, name: str) -> None:
        raise NotImplementedError

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """Return an event or a whole reply without its dropped calls: the same object, if it had none."""
        return event

    def with_known_usage(self, event: Json) -> Json:
        """Return an event or a whole reply with its usage in a shape that `read_usage` knows.

        Only a format with its own names for token counts overrides this. The agent gets the original.
        """
        return event

    def searches_made(self, reported: ReportedUsage) -> int:
        """Return the searches in the events that have been filtered so far."""
        return 0

    def other_fees(self) -> dict[str, int]:
        """Return the priced uses of hosted tools that the events show and the usage does not."""
        return {}

    def output_bytes(self, event: Json) -> int:
        """Return about how much output an event carries: at least 1 if the model has begun to write."""
        return 0


def _are_objects(items: list[object]) -> bool:
    return bool(items) and isinstance(items[0], dict)
