"""The way to one vendor, for one client's request."""

import logging
from base64 import b64encode
from dataclasses import dataclass
from urllib.parse import unquote

import httpx
from starlette.datastructures import Headers

from bats_server.errors.redaction import read_key
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.vendors import VENDORS, Vendor
from bats_server.net.http import describe, proxy_for, transport_through

logger = logging.getLogger(__name__)

CHATGPT_URL = "https://chatgpt.com/backend-api/codex"
KEY_HEADERS = tuple(vendor.key_header for vendor in VENDORS.values())
# A reply may be silent for as long as its client is willing to wait.
_TIMEOUT = httpx.Timeout(None, connect=10).as_dict()
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=32)
_ABOUT_THE_CONNECTION = {
    *(b"host", b"connection", b"keep-alive", b"transfer-encoding", b"te", b"upgrade", b"expect"),
    *(b"content-length", b"proxy-authorization", b"proxy-connection"),
}
_NOT_SENT_ON = _ABOUT_THE_CONNECTION | {b"accept-encoding", b"bats-session"}
_NOT_SENT_BACK = _ABOUT_THE_CONNECTION | {b"content-encoding", b"date", b"server"}
_NOT_WITH_A_LENT_KEY = {
    name.encode() for name in (*KEY_HEADERS, "chatgpt-account-id", "x-http-method-override")
}
_UNAUTHORISED = 401
NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, httpx.LocalProtocolError)


class Connections:
    """A pool for each address."""

    def __init__(self) -> None:
        self._pools: dict[str, httpx.AsyncHTTPTransport] = {}

    def to(self, address: str) -> httpx.AsyncHTTPTransport:
        if address not in self._pools:
            self._pools[address] = transport_through(proxy_for(httpx.URL(address)), _LIMITS)
        return self._pools[address]


@dataclass(frozen=True)
class Upstream:
    connections: Connections
    address: str
    headers: list[tuple[bytes, bytes]]
    query: str
    lent_key: str = ""
    """The variable that holds the key, if that is the server's and not the client's."""

    async def send(self, method: str, path: str, body: bytes, *, with_query: bool = True) -> httpx.Response:
        """Send a request, and return once the reply's headers have come. Raises `httpx.HTTPError`."""
        base, _, own_query = self.address.partition("?")
        query = "&".join(filter(None, (own_query, *_parameters(self.query, only_keys=not with_query))))
        url = httpx.URL(f"{base.rstrip('/')}{path}", query=query.encode() or None)
        request = httpx.Request(
            method, url, headers=self.headers, content=body, extensions={"timeout": _TIMEOUT}
        )
        if url.userinfo:
            request.headers["authorization"] = f"Basic {b64encode(unquote(url.userinfo).encode()).decode()}"
        response = await self.connections.to(self.address).handle_async_request(request)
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


def as_the_client_sent(connections: Connections, address: str, headers: Headers, query: str) -> Upstream:
    """Keep the client's headers, but ask for no compression, so that each chunk can be read as it comes."""
    kept = [(name, value) for name, value in headers.raw if name not in _NOT_SENT_ON]
    return Upstream(connections, address, [*kept, (b"accept-encoding", b"identity")], query)


def with_the_servers_key(upstream: Upstream, vendor: Vendor) -> Upstream:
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
    return Upstream(upstream.connections, upstream.address, headers, query, vendor.key_variables[0])


def headers_to_send_back(response: httpx.Response) -> list[tuple[bytes, bytes]]:
    return [(name, value) for name, value in response.headers.raw if name.lower() not in _NOT_SENT_BACK]


def _parameters(query: str, *, only_keys: bool) -> list[str]:
    return [pair for pair in query.split("&") if _is_a_key(pair) or not only_keys]


def _is_a_key(pair: str) -> bool:
    return unquote(pair.partition("=")[0]) == "key"
