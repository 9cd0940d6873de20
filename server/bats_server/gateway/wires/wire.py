"""One request in its provider's format. The defaults are those of a request with no conversation or reply."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from bats_server.gateway.wires.json_access import Json
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.reported_usage import ReportedUsage

USAGE_OPTION = "stream_options"


class Step(NamedTuple):
    """A message of the user, a turn of the model, or the result of a tool."""

    by: Literal["user", "model", "tool"]
    name: str = ""
    """The user's words, or the id of the tool call."""
    attach: Callable[[str], None] | None = None
    """Puts a note directly after it. None where the format allows none."""


@dataclass(frozen=True)
class Tools:
    has_own: bool = False
    """Tools that the agent runs, and that the model may call in this reply."""
    is_forced: bool = False
    can_search: bool = False
    """With a tool that the provider runs."""
    most_searches: int | None = None
    others_hosted: tuple[str, ...] = ()
    """The provider's other tools, whose use no request bounds."""


class Count(NamedTuple):
    """A request to the provider's free counter of input tokens."""

    path: str
    body: Json
    answer_field: str


class Calls(Protocol):
    """The tool calls of one reply."""

    calls_allowed: int
    dropped: int

    async def admit(self, call: Hashable) -> bool:
        """The answer for one call stays the same. Once one is dropped, all that follow are."""


class Wire:
    role = "agent"
    writes = True
    """Whether a reply has output tokens."""
    takes_a_cap = False
    searches_only = False

    def __init__(self, body: Json, path: str) -> None:
        self.body = body
        self.path = path

    @property
    def model(self) -> str:
        return str(self.body.get("model") or "")

    @property
    def is_compaction(self) -> bool:
        return False

    @property
    def continues(self) -> str:
        """The id of a reply that the provider has stored, and that this request follows on from."""
        return ""

    def validation_error(self) -> str:
        """Why it cannot be metered, if it cannot."""
        return ""

    def pieces(self) -> Iterator[object]:
        """All that may be billed as input, cut so that an unchanged message gives the same piece again."""
        for value in self.body.values():
            yield from value if isinstance(value, list) and _are_objects(value) else [value]

    def steps(self) -> Iterator[Step]:
        yield from ()

    def instructions(self) -> object:
        """What tells one agent from another: its system prompt."""
        return None

    def tools(self) -> Tools:
        return Tools()

    def count(self) -> Count | None:
        return None

    @property
    def asked_output(self) -> int | None:
        return None

    @property
    def thinking_budget(self) -> int:
        """Where the output cap has to be above it."""
        return 0

    @property
    def alternatives(self) -> int:
        """How many replies it asks for. The output cap applies to each."""
        return 1

    def cap_output(self, tokens: int, quirks: Quirks, rejected: set[str]) -> str:
        """Says which field it set."""
        raise NotImplementedError

    def ask_for_usage(self) -> bool:
        """Whether it had to add `USAGE_OPTION`."""
        return False

    def can_limit_searches(self, searches: int) -> bool:
        """Without changing anything that the provider has seen before."""
        return False

    def limit_searches(self, searches: int) -> None:
        raise NotImplementedError

    def switch_tools_off(self) -> None:
        raise NotImplementedError

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """An event or a whole reply without its dropped calls. If it had none, it is the same object."""
        return event

    def searches_made(self, reported: ReportedUsage) -> int:
        """Once every event has been filtered."""
        return 0


def _are_objects(items: list[object]) -> bool:
    return bool(items) and isinstance(items[0], dict)
