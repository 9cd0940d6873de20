"""Fetches a page ourselves, with the guard on every hop."""

import json
import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from urllib.parse import urljoin, urlsplit

import httpx

from bats_server.browse import robots
from bats_server.browse.guard import Guard, UnknownHostError, is_public
from bats_server.browse.urls import MissingPageError, RefusedUrlError, normalise
from bats_server.documents.decoding import decode
from bats_server.documents.document import Document, NeedsBrowserError, UnreadableError
from bats_server.documents.walls import BOT_WALL, is_bot_wall
from bats_server.documents.workers import WorkerQuota
from bats_server.net import http
from bats_server.net.error_messages import gist_of
from bats_server.net.rate_limits import RateLimit, RateLimiter
from bats_server.net.retries import parse_retry_after
from bats_server.settings import Settings
from bats_server.storage.cache import Cache

MAX_REDIRECTS = 8
_HOST_RATE_LIMIT = RateLimit(per_second=1, burst=3)
_ADDRESSES_TRIED = 3
_MAX_ROBOTS_BYTES = 500_000
_MAX_PAUSE_SECONDS = 3600
_HEADERS = {"Accept": "text/html,application/xhtml+xml,text/markdown,application/pdf,*/*;q=0.8"}
_CUT_OFF = "The page was cut off in transit, so its end is missing."
_MAYBE_CUT_OFF = "The page breaks off before its closing tags, so its end may be missing."


@dataclass(frozen=True)
class _Download:
    """A response and as much of its body as came."""

    response: httpx.Response
    body: bytes
    is_cut_off: bool = False

    @property
    def url(self) -> str:
        return str(self.response.url)

    @property
    def missing(self) -> str:
        if self.is_cut_off:
            return _CUT_OFF
        # With neither header, a body ends when its connection does, and only the markup can tell.
        has_an_end = any(name in self.response.headers for name in ("content-length", "transfer-encoding"))
        if has_an_end or b"<html" not in self.body[:1000].lower():
            return ""
        return "" if any(tag in self.body.lower() for tag in (b"</html", b"</body")) else _MAYBE_CUT_OFF

    @property
    def may_store(self) -> bool:
        return not self.missing and "no-store" not in self.response.headers.get("cache-control", "").lower()


@dataclass
class _RedirectChain:
    """The cookies and the count of hops of one fetch, through redirects of every kind."""

    obeys_robots: bool
    cookies: httpx.Cookies = field(default_factory=httpx.Cookies)
    hops: int = 0

    def count_hop(self) -> None:
        self.hops += 1
        if self.hops > MAX_REDIRECTS:
            raise UnreadableError(f"it redirects more than the limit of {MAX_REDIRECTS} times")


class Fetcher:
    """Downloads and parses pages, obeying the guard, each host's rate limit and, if asked, robots.txt."""

    def __init__(self, settings: Settings, guard: Guard) -> None:
        self._guard = guard
        self._obey_robots = settings.robots
        self._robots_files = Cache(settings, str)
        self._rate_limiter = RateLimiter()
        self._paused_until: dict[bytes, float] = {}

    async def read(self, url: str, workers: WorkerQuota) -> Document:
        chain = _RedirectChain(self._obey_robots)
        while (document := await _to_document(await self._follow(url, chain), workers)).leads_to:
            chain.count_hop()
            url = document.leads_to
        return document

    async def admit(self, url: str) -> None:
        """Apply the guard and robots.txt to a URL that another service will fetch.

        We cannot see where that service is redirected.
        """
        await self._guard.addresses(url)
        if self._obey_robots:
            await self._check_robots(url)

    async def _follow(self, url: str, chain: _RedirectChain) -> _Download:
        while True:
            try:
                url = normalise(url)
                if chain.obeys_robots:
                    await self._check_robots(url)
                download = await self._get(url, chain.cookies)
                if not download.response.has_redirect_location:
                    return download
                url = urljoin(url, download.response.headers["location"])
            except RefusedUrlError as error:
                if chain.hops:
                    raise RefusedUrlError(f"it redirects to a URL that is refused: {error}") from None
                raise
            except (httpx.InvalidURL, ValueError):
                raise UnreadableError("it is, or redirects to, a malformed URL") from None
            chain.count_hop()

    async def _get(self, url: str, cookies: httpx.Cookies) -> _Download:
        request = http.build_request("GET", url, headers=_HEADERS)
        if (pause := self._paused_until.get(request.url.netloc, 0) - time.monotonic()) > 0:
            raise RefusedUrlError(f"its site asked us to wait, and {math.ceil(pause)} s of that are left")
        cookies.set_cookie_header(request)
        proxied = http.proxy_for(request.url) is not None
        try:
            addresses = await self._guard.addresses(url)
        except UnknownHostError:
            # Behind a proxy, outside names often resolve only there. A bare name is always an inside one.
            if not (proxied and "." in request.url.host):
                raise
            addresses = []
        if all(map(is_public, addresses)):
            await self._rate_limiter.wait(request.url.host, _HOST_RATE_LIMIT)
        download = await _send(request, None if proxied else addresses)
        cookies.extract_cookies(download.response)
        self._record_retry_after(download.response)
        return download

    def _record_retry_after(self, response: httpx.Response) -> None:
        """Remember how long a site's Retry-After asks us to stay away."""
        if response.status_code in (429, 503) and (
            pause := parse_retry_after(response.headers.get("retry-after"))
        ):
            now = time.monotonic()
            self._paused_until = {site: until for site, until in self._paused_until.items() if until > now}
            self._paused_until[response.url.netloc] = now + min(pause, _MAX_PAUSE_SECONDS)

    async def _check_robots(self, url: str) -> None:
        location = urlsplit(url)._replace(path="/robots.txt", query="").geturl()
        rules, _ = await self._robots_files.get_or_make(
            ("robots", location), partial(self._download_robots, location)
        )
        if not robots.allows(rules, url):
            raise RefusedUrlError("it is disallowed by the site's robots.txt")

    async def _download_robots(self, location: str) -> str:
        """Download a robots.txt.

        By RFC 9309 a missing file allows everything, and a server error allows nothing.
        """
        download = await self._follow(location, _RedirectChain(obeys_robots=False))
        response = download.response
        if response.is_server_error:
            raise RefusedUrlError(f"its site's robots.txt cannot be read (HTTP {response.status_code})")
        return decode(download.body[:_MAX_ROBOTS_BYTES]) if response.is_success else ""


async def _to_document(download: _Download, workers: WorkerQuota) -> Document:
    response = download.response
    if not response.is_success:
        raise _failure(response, download.body)
    try:
        document = await workers.read(download.body, download.url, response.headers.get("content-type", ""))
    except UnreadableError:
        if download.is_cut_off:
            raise UnreadableError(
                "it was cut off in transit, and the part that came cannot be read"
            ) from None
        raise
    missing = f"{document.missing} {download.missing}".strip()
    return replace(document, missing=missing, may_store=download.may_store)


async def _send(request: httpx.Request, addresses: list[str] | None) -> _Download:
    """Send a request to one of `addresses`, or through the proxy if that is None."""
    try:
        return _Download(
            *await (http.send(request) if addresses is None else _send_to_any(request, addresses))
        )
    except http.CutOffError as error:
        return _Download(error.response, error.body, is_cut_off=True)
    except httpx.ProxyError as error:
        raise RefusedUrlError(f"it cannot be reached through the proxy: {error}") from None
    except httpx.HTTPError as error:
        raise UnreadableError(f"it could not be fetched: {http.describe(error)}") from None
    except http.BodyError as error:
        raise UnreadableError(str(error)) from None


async def _send_to_any(request: httpx.Request, addresses: list[str]) -> tuple[httpx.Response, bytes]:
    # IPv4 first: a network with broken IPv6 would cost a timeout for each such address.
    *earlier, last = sorted(addresses, key=lambda address: ":" in address)[:_ADDRESSES_TRIED]
    for address in earlier:
        try:
            return await http.send(request, address)
        except (httpx.ConnectError, httpx.ConnectTimeout):
            continue
    return await http.send(request, last)


def _failure(response: httpx.Response, body: bytes) -> UnreadableError:
    code = response.status_code
    status = f"HTTP {code} {httpx.codes.get_reason_phrase(code)}".strip()
    challenged = response.headers.get("cf-mitigated") == "challenge"
    if challenged or (code != 404 and is_bot_wall(body[:100_000].decode(errors="replace"))):
        return NeedsBrowserError(f"{BOT_WALL} ({status})")
    kind = {403: NeedsBrowserError, 404: MissingPageError, 410: MissingPageError}.get(code, UnreadableError)
    said = gist_of(decode(body[:100_000], response.headers.get("content-type", "")))
    adds_something = said.strip(". ").lower() not in status.lower()
    return kind(
        f"it answered {status}" + f", and said {json.dumps(said, ensure_ascii=False)}" * adds_something
    )
