"""The one interface that every provider is fitted to."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from bats_policies.usage import Usage
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.receipts import Receipt

Client = TypeVar("Client")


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
    rejected: frozenset[str] = frozenset()
    """Options that this server has turned down, by the names in `RejectedOptionError`."""

    @classmethod
    def of(cls, prompt: str) -> "Request":
        return cls((Message("user", prompt),))


@dataclass(frozen=True)
class Completion:
    text: str
    receipt: Receipt
    cut_off: bool = False
    blocked: str = ""
    """The provider's reason for withholding a reply."""

    @property
    def usage(self) -> Usage | None:
        return self.receipt.usage


@dataclass(frozen=True)
class Model(Generic[Client]):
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
