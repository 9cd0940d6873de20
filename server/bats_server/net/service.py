"""A JSON service that has no SDK: where it is, its key, and what its failures mean."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from bats_server.errors import ConfigError
from bats_server.errors.redaction import read_key
from bats_server.net.error_messages import gist_of, unreachable
from bats_server.net.rate_limits import RateLimit, RateLimiter
from bats_server.net.retries import ServiceError, parse_retry_after, with_retries
from bats_server.net.statuses import TIMED_OUT_UPSTREAM, is_transient, meaning_of

Reply = TypeVar("Reply", bound=BaseModel)

_CAUTIOUS_RATE_LIMIT = RateLimit(per_second=0.9, burst=1)
_SECONDS_OF_CAUTION = 60
_CAUTIOUS_KEY = "(after a refusal)"


@dataclass(frozen=True)
class Service:
    """The fixed facts about an outside service: its address, rate limit, key variable and timeout."""

    name: str
    base_url: str
    rate_limit: RateLimit
    key_variable: str = ""
    needs_key: bool = True
    final_failures: Mapping[tuple[int, str], str] = field(default_factory=dict)
    """What a status means when the body holds this text, where that is unusual. These are never retried."""
    rate_limit_with_key: RateLimit | None = None
    read_timeout_seconds: float | None = None
    """How long it may stay silent, where that is longer than usual."""

    @property
    def has_key(self) -> bool:
        return bool(read_key(self.key_variable))


class Endpoint:
    """A client for one `Service`, with the user's key and base URL. It applies the rate limit and retries."""

    def __init__(self, service: Service, base_urls: Mapping[str, str]) -> None:
        self._service = service
        self._base_url = base_urls.get(service.name, service.base_url)
        self._rate_limiter = RateLimiter()
        self._cautious_until = 0.0
        self.key = read_key(service.key_variable)
        self._rate_limit = (
            service.rate_limit_with_key if self.key and service.rate_limit_with_key else service.rate_limit
        )
        if service.needs_key and not self.key:
            raise ConfigError(f"{service.name} needs a key; set {service.key_variable}")
        if not (self.key.isascii() and self.key.isprintable()):
            raise ConfigError(f"{service.key_variable} holds characters that no key has; copy the key again")

    @property
    def bearer(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.key}"} if self.key else {}

    async def wait_turn(self) -> None:
        await self._rate_limiter.wait(self._service.name, self._rate_limit)
        if time.monotonic() < self._cautious_until:
            await self._rate_limiter.wait(_CAUTIOUS_KEY, _CAUTIOUS_RATE_LIMIT)

    async def call(self, method: str, path: str, reply: type[Reply], **request: Any) -> Reply:
        body = await with_retries(lambda: self._attempt(method, path, request))
        try:
            return reply.model_validate(json.loads(body.decode("utf-8-sig", "replace"), strict=False))
        except (ValueError, ValidationError, RecursionError):
            raise ServiceError(
                f"{self._service.name} sent a reply that cannot be read", maybe_billed=True
            ) from None

    async def _attempt(self, method: str, path: str, request: Mapping[str, Any]) -> bytes:
        import httpx

        from bats_server.net import http

        name = self._service.name
        await self.wait_turn()
        try:
            sent = http.build_request(method, self._base_url + path, **request)
            response, body = await http.send(sent, read_timeout_seconds=self._service.read_timeout_seconds)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise ServiceError(unreachable(name, self._base_url, http.describe(error)), retry=True) from None
        except (httpx.HTTPError, http.BodyError) as error:
            # The request may have been served and billed, so it is not sent again.
            raise ServiceError(f"{name} did not answer: {http.describe(error)}", maybe_billed=True) from None
        if response.is_success:
            return body
        if response.status_code == httpx.codes.TOO_MANY_REQUESTS and not response.headers.get("retry-after"):
            # The key's plan allows less than the published rate limit, and the reply does not say how much.
            self._cautious_until = time.monotonic() + _SECONDS_OF_CAUTION
            self._rate_limiter.take(_CAUTIOUS_KEY, _CAUTIOUS_RATE_LIMIT)
        raise self._failure(response.status_code, body.decode(errors="replace"), response.headers)

    def _failure(self, status: int, body: str, headers: Mapping[str, str]) -> ServiceError:
        name = self._service.name
        for (known_status, marker), meaning in self._service.final_failures.items():
            if status == known_status and marker.lower() in body.lower():
                return ServiceError(f"{name} {meaning} (HTTP {status})")
        said = f": {gist_of(body)}".rstrip(": ")
        return ServiceError(
            f"{name} {meaning_of(status)} (HTTP {status}){said}",
            retry=is_transient(status) and status not in TIMED_OUT_UPSTREAM,
            maybe_billed=status in TIMED_OUT_UPSTREAM,
            retry_after=parse_retry_after(headers.get("retry-after")),
        )
