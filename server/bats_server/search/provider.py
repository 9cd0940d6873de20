"""What a search provider is, and what it returns."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, TypeVar

from pydantic import PlainValidator, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from bats_server.net.service import Endpoint, Service

HITS_PER_QUERY = 10


def _as_text(value: object) -> str:
    return str(value) if isinstance(value, str | int | float) else ""


def _each_that_is_valid(items: object, validate: ValidatorFunctionWrapHandler) -> object:
    """With none that is valid, the reply as a whole is at fault."""
    valid = []
    for item in items if isinstance(items, list) else ():
        with suppress(ValidationError):
            valid += validate([item])
    return valid or validate(items)


# For a provider's reply. One odd hit must not cost the others.
T = TypeVar("T")
Text = Annotated[str, PlainValidator(_as_text)]
Items = Annotated[list[T], WrapValidator(_each_that_is_valid)]


@dataclass(frozen=True)
class Hit:
    title: str
    url: str
    snippet: str


@dataclass(frozen=True)
class Results:
    hits: tuple[Hit, ...]
    credits: float | None = None
    """As the provider reports them."""
    doubt: str = ""
    """Set when an empty list may mean a block or an outage, and the provider cannot tell which."""
    notice: str = ""
    may_store: bool = True


@dataclass(frozen=True)
class Provider:
    service: Service
    search: Callable[[Endpoint, str], Awaitable[Results]]
    """Raises `ServiceError` when the query was not served."""
    list_price: int = 0
    may_store: bool = True
    """False when its terms forbid keeping results."""


def web_provider(name: str) -> Provider:
    provider: Provider = import_module(f"bats_server.search.{name}").PROVIDER
    return provider
