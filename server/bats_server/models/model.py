"""The one interface that every provider is fitted to."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from bats_policies.loose_json import Json
from bats_policies.usage import Usage
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.reported_usage import ReportedUsage

Client = TypeVar("Client")

LOW_EFFORT = "low"


class ToolSpec(NamedTuple):
    name: str
    description: str
    parameters: Json


@dataclass(frozen=True)
class NativeCall:
    """A tool call that came through the provider's own tool API, and not in text."""

    id: str
    """The provider's id for the call, or "" if it gives none."""
    name: str
    arguments: Json


class ToolResult(NamedTuple):
    call: NativeCall
    text: str


@dataclass(frozen=True)
class NativeTurn:
    """A reply that asked for tools, as it has to be sent back."""

    model: str
    """The model that wrote it. Its signatures are valid for no other."""
    text: str
    calls: tuple[NativeCall, ...]
    form: str
    as_given: tuple[Json, ...]
    """The reply in the wire format that `form` names, with its ids, signatures and thinking."""
    prefix: str = ""
    """A digest of the prompt that it answered, where its thinking is bound to that."""
    tokens: int = 0
    """Its output tokens. Thinking that is sent back can bring that many into the input."""


class Message(NamedTuple):
    """One message of a conversation: text, a reply with tool calls, or the results of those calls."""

    role: Literal["user", "assistant"]
    text: str
    native: NativeTurn | None = None
    results: tuple[ToolResult, ...] = ()
    """A result for each call of the message before, in order. The text follows them."""

    @property
    def results_with_the_text(self) -> tuple[ToolResult, ...]:
        """Return the results, with the message's text appended to the last.

        Some servers reject a user's text after results, or take it for a new task.
        """
        if not (self.results and self.text):
            return self.results
        *earlier, last = self.results
        return (*earlier, last._replace(text=f"{last.text}\n\n{self.text}"))

    @property
    def texts(self) -> list[str]:
        return [*(result.text for result in self.results), self.text]


@dataclass(frozen=True)
class Request:
    """A request to a model, in no provider's format."""

    messages: tuple[Message, ...]
    system: str = ""
    max_output: int = 8192
    """The output cap (max tokens), thinking included."""
    temperature: float = 0
    """It is sent only to models that still take one."""
    thinking: str = ""
    rejected: frozenset[str] = frozenset()
    """Options that this server has turned down, by the names in `RejectedOptionError`."""
    tools: tuple[ToolSpec, ...] = ()
    may_call: bool = True
    """Whether this turn may use the tools. A history with calls in it needs them declared either way."""
    results_kept: int | None = None
    """How many of the newest tool results the model reads. The provider clears the rest."""

    @classmethod
    def of(cls, prompt: str) -> "Request":
        return cls((Message("user", prompt),))


@dataclass(frozen=True)
class Completion:
    """A model's reply and its usage, in no provider's format."""

    text: str
    reported: ReportedUsage
    cut_off: bool = False
    blocked: str = ""
    """The provider's reason for withholding a reply."""
    malformed: str = ""
    """The provider's words for a tool call that it could not pass on. They may quote the call."""
    calls: tuple[NativeCall, ...] = ()
    form: str = ""
    as_given: tuple[Json, ...] = ()
    prefix: str = ""

    # The meter fills in the rest.
    cap: int = 0
    cap_is_the_budgets: bool = False
    tokens_read_if_cut: int = 0
    """The tokens that the server read, if it silently cut the request."""
    lost_its_tools: bool = False
    """Whether the server counted too few tokens to have shown the model its tools."""

    @property
    def usage(self) -> Usage | None:
        return self.reported.usage

    @property
    def is_all_thinking(self) -> bool:
        """Tell whether the reply was cut off before it had any text or tool call outside its thinking."""
        spoken = self.text.rpartition("</think>")[2].partition("<think>")[0]
        return self.cut_off and not (spoken.strip() or self.calls)

    def as_a_turn_of(self, model: str) -> NativeTurn:
        tokens = self.usage.output if self.usage else self.cap
        return NativeTurn(model, self.text, self.calls, self.form, self.as_given, self.prefix, tokens)


@dataclass(frozen=True)
class Model(Generic[Client]):
    """The functions that reach one model through its provider's SDK. Nothing here is metered."""

    open: Callable[[], Client]
    """Imports the SDK and makes its client. That is slow, so it is done once, in a thread."""
    complete: Callable[[Client, Request], Awaitable[Completion]]
    """Makes exactly one HTTP request. Raises `ServiceError` when that fails."""
    count: Callable[[Client, Request], Awaitable[int]]
    """Asks how many input tokens a request has. It is called only where the quirks say that this is free."""
    close: Callable[[Client], Awaitable[None]]
    quirks: Quirks
    base_url: str = ""
    is_local: bool = False
