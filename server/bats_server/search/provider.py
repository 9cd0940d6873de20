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


def _drop_invalid_items(items: object, validate: ValidatorFunctionWrapHandler) -> object:
    """Validate a list, dropping its invalid items. If none is valid, the whole reply is rejected."""
    valid = []
    for item in items if isinstance(items, list) else ():
        with suppress(ValidationError):
            valid += validate([item])
    return valid or validate(items)


# Lenient field types for a provider's reply, so that one odd hit does not cost the others.
T = TypeVar("T")
Text = Annotated[str, PlainValidator(_as_text)]
Items = Annotated[list[T], WrapValidator(_drop_invalid_items)]


@dataclass(frozen=True)
class Hit:
    title: str
    url: str
    snippet: str


@dataclass(frozen=True)
class Results:
    """What a provider returned for one query. It is cached in this shape."""

    hits: tuple[Hit, ...]
    credits: float | None = None
    """The credits that the query used, if the provider reports them."""
    doubt: str = ""
    """Set when an empty list may mean a block or an outage, and the provider cannot tell which."""
    notice: str = ""
    """A remark for the model, such as that its query was cut."""
    may_store: bool = True
    """False when the provider's terms forbid keeping results."""


@dataclass(frozen=True)
class Provider:
    """A web search provider: its service, the function that queries it, and its price in nano-dollars."""

    service: Service
    search: Callable[[Endpoint, str], Awaitable[Results]]
    """The function that runs one query. It raises `ServiceError` when the query was not served."""
    list_price: int = 0
    may_store: bool = True
    """False when its terms forbid keeping results."""


def web_provider(name: str) -> Provider:
    provider: Provider = import_module(f"bats_server.search.{name}").PROVIDER
    return provider
