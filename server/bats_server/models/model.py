"""The one interface that every provider is fitted to."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, Literal, NamedTuple, TypeVar

from bats_policies.usage import Usage

Client = TypeVar("Client")

# Roles and separators, and the hidden preamble of some chat templates.
_TOKENS_PER_MESSAGE, _TOKENS_PER_REQUEST = 8, 100


class Message(NamedTuple):
    role: Literal["user", "assistant"]
    text: str


@dataclass(frozen=True)
class Request:
    messages: tuple[Message, ...]
    system: str = ""
    max_output: int = 8192
    """Thinking included."""
    temperature: float = 0
    """Sent only to models that still take one."""
    thinking: str = ""

    @classmethod
    def of(cls, prompt: str) -> "Request":
        return cls((Message("user", prompt),))

    @property
    def input_bound(self) -> int:
        """No tokeniser makes a token of less than a byte."""
        texts = (self.system, *(message.text for message in self.messages))
        return _TOKENS_PER_REQUEST + sum(len(text.encode()) + _TOKENS_PER_MESSAGE for text in texts)


@dataclass(frozen=True)
class Completion:
    text: str
    usage: Usage | None
    """None when the provider did not report it."""
    cut_off: bool = False
    blocked: str = ""
    """The provider's reason for withholding a reply."""
    cost: int | None = None
    """Set when the provider itself says what it charged."""
    reported: Mapping[str, object] = field(default_factory=dict)
    """The model's name and the usage, in the provider's own words."""


@dataclass(frozen=True)
class Model(Generic[Client]):
    open: Callable[[], Client]
    """Imports the SDK and makes its client. That is slow, so it is done once, in a thread."""
    complete: Callable[[Client, Request], Awaitable[Completion]]
    """Makes exactly one HTTP request. Raises `ServiceError` when that fails."""
    close: Callable[[Client], Awaitable[None]]
    base_url: str = ""
    is_local: bool = False
