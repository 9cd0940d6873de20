"""The way to one vendor, for one client's request."""

import logging
from base64 import b64encode
from collections.abc import AsyncIterator
from dataclasses import dataclass
from urllib.parse import unquote

import httpx
from starlette.datastructures import Headers

from bats_server.errors.redaction import read_key
from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.refusals import RefusalError
from bats_server.net.http import agents_tls_context, describe, proxy_for, transport_through
from bats_server.settings.vendors import VENDORS, Vendor

logger = logging.getLogger(__name__)

KEY_HEADERS = tuple(vendor.key_header for vendor in VENDORS.values())
# A reply may be silent for as long as its client is willing to wait.
_TIMEOUT = httpx.Timeout(None, connect=10).as_dict()
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=32)
ABOUT_THE_CONNECTION = {
    *(b"host", b"connection", b"keep-alive", b"transfer-encoding", b"te", b"upgrade", b"expect"),
    *(b"proxy-authorization", b"proxy-connection"),
}
_NOT_SENT_ON = ABOUT_THE_CONNECTION | {b"content-length", b"accept-encoding", b"bats-session"}
_NOT_SENT_BACK = ABOUT_THE_CONNECTION | {b"content-length", b"content-encoding", b"date", b"server"}
_LOGIN_HEADERS = tuple(vendor.login_header for vendor in VENDORS.values() if vendor.login_header)
_NOT_WITH_A_LENT_KEY = {name.encode() for name in (*KEY_HEADERS, *_LOGIN_HEADERS, "x-http-method-override")}
_UNAUTHORISED = 401
NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, httpx.LocalProtocolError)


def proxy_on_the_way_to(url: httpx.URL) -> str | None:
    """Return the user's own proxy, if it applies. No proxy can reach this machine's loopback."""
    return None if Host(url.host).is_loopback else proxy_for(url)


def basic_credentials(url: httpx.URL) -> str:
    """Return the value of an authorization header for the user and password in a URL."""
    return f"Basic {b64encode(unquote(url.userinfo).encode()).decode()}"


class Connections:
    """A connection pool for each host."""

    def __init__(self) -> None:
        self._pools: dict[tuple[str, bytes], httpx.AsyncHTTPTransport] = {}

    def to(self, url: httpx.URL) -> httpx.AsyncHTTPTransport:
        if (origin := (url.scheme, url.netloc)) not in self._pools:
            self._pools[origin] = transport_through(proxy_on_the_way_to(url), _LIMITS, agents_tls_context())
        return self._pools[origin]


@dataclass(frozen=True)
class ProviderUpstream:
    """The provider's address, with the headers and query to send it for one client's request."""

    connections: Connections
    address: str
    headers: list[tuple[bytes, bytes]]
    query: str
    lent_key: str = ""
    """The variable that holds the key, if that is the server's and not the client's."""

    async def send(
        self, method: str, path: str, body: bytes | AsyncIterator[bytes], *, with_query: bool = True
    ) -> httpx.Response:
        """Send a request, and return once the reply's headers have come. Raises `httpx.HTTPError`."""
        base, _, own_query = self.address.partition("?")
        query = "&".join(filter(None, (own_query, *_parameters(self.query, only_keys=not with_query))))
        url = httpx.URL(f"{base.rstrip('/')}{path}", query=query.encode() or None)
        request = httpx.Request(
            method, url, headers=self.headers, content=body, extensions={"timeout": _TIMEOUT}
        )
        if url.userinfo:
            request.headers["authorization"] = basic_credentials(url)
        response = await self.connections.to(url).handle_async_request(request)
        response.request = request
        return response

    def check_the_key(self, status: int) -> None:
        """Raise `RefusalError` if the server's key was rejected, which the client would take for its own."""
        if self.lent_key and status == _UNAUTHORISED:
            host = httpx.URL(self.address).host
            logger.error("%s rejected this gateway's key. Set a valid one in %s.", host, self.lent_key)
            raise RefusalError(
                f"{host} rejected the gateway's own key, not yours. "
                f"Its operator can set a valid {self.lent_key}."
            )

    def failure(self, error: Exception) -> RefusalError:
        return RefusalError(f"{httpx.URL(self.address).host} gave no reply: {describe(error)}", 502)


def as_the_client_sent(
    connections: Connections, address: str, headers: Headers, query: str
) -> ProviderUpstream:
    """Keep the client's headers, but ask for no compression, so that each chunk can be read as it comes."""
    kept = [(name, value) for name, value in headers.raw if name not in _NOT_SENT_ON]
    return ProviderUpstream(connections, address, [*kept, (b"accept-encoding", b"identity")], query)


def with_the_servers_key(upstream: ProviderUpstream, vendor: Vendor) -> ProviderUpstream:
    """Replace the client's keys and log-in by the server's own key for this vendor."""
    key = read_key(*vendor.key_variables)
    if not key and upstream.address == vendor.default_url:
        raise RefusalError(
            f"This server has no key for {vendor.name}; its operator can set {vendor.key_variables[0]}."
        )
    headers = [(name, value) for name, value in upstream.headers if name not in _NOT_WITH_A_LENT_KEY]
    if key:
        value = f"Bearer {key}" if vendor.key_header == "authorization" else key
        headers.append((vendor.key_header.encode(), value.encode()))
    query = "&".join(pair for pair in upstream.query.split("&") if not _is_a_key(pair))
    return ProviderUpstream(upstream.connections, upstream.address, headers, query, vendor.key_variables[0])


def key_in(headers: Headers, query: str) -> str:
    """Return the API key of a request, wherever it carries one."""
    in_the_query = (unquote(pair.partition("=")[2]) for pair in _parameters(query, only_keys=True))
    given = (*map(headers.get, KEY_HEADERS), *in_the_query)
    return next(filter(None, given), "").removeprefix("Bearer ").strip()


def headers_to_send_back(response: httpx.Response) -> list[tuple[bytes, bytes]]:
    return [(name, value) for name, value in response.headers.raw if name.lower() not in _NOT_SENT_BACK]


def _parameters(query: str, *, only_keys: bool) -> list[str]:
    return [pair for pair in query.split("&") if _is_a_key(pair) or not only_keys]


def _is_a_key(pair: str) -> bool:
    return unquote(pair.partition("=")[0]) == "key"
