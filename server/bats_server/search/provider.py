"""What a search provider is, and what it returns."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bats_server.net.service import Endpoint, Service

HITS_PER_QUERY = 10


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
