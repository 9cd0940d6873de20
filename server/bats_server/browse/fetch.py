"""Fetches a page ourselves, with the guard on every hop."""

from dataclasses import dataclass
from functools import partial
from urllib.parse import urljoin, urlsplit

import httpx

from bats_server.browse.guard import Guard, UnknownHostError, is_public
from bats_server.browse.urls import RefusedUrlError, normalise
from bats_server.cache import Cache
from bats_server.documents.decoding import decode
from bats_server.documents.document import NeedsBrowserError, UnreadableError
from bats_server.documents.walls import BOT_WALL, is_bot_wall
from bats_server.net import http
from bats_server.net.pacing import Pace, Pacer
from bats_server.settings import Settings

MAX_REDIRECTS = 8
_HOST_PACE = Pace(per_second=1, burst=3)
_ADDRESSES_TRIED = 3
_LARGEST_ROBOTS_FILE = 500_000
_HEADERS = {"Accept": "text/html,application/xhtml+xml,text/markdown,application/pdf,*/*;q=0.8"}


@dataclass(frozen=True)
class Download:
    url: str
    content_type: str
    body: bytes


class Fetcher:
    def __init__(self, settings: Settings, guard: Guard) -> None:
        self._guard = guard
        self._obey_robots = settings.robots
        self._robots_files = Cache(settings, str)
        self._pacer = Pacer()

    async def fetch(self, url: str) -> Download:
        response, body = await self._follow(url, self._obey_robots)
        if not response.is_success:
            raise _failure(response, body)
        return Download(str(response.url), response.headers.get("content-type", ""), body)

    async def admit(self, url: str) -> None:
        """For a URL that another service will fetch. We cannot see where that one is redirected."""
        await self._guard.addresses(url)
        if self._obey_robots:
            await self._check_robots(url)

    async def _follow(self, url: str, obey_robots: bool) -> tuple[httpx.Response, bytes]:
        cookies = httpx.Cookies()
        for hop in range(MAX_REDIRECTS + 1):
            try:
                url = normalise(url)
                if obey_robots:
                    await self._check_robots(url)
                response, body = await self._get(url, cookies)
                if not response.has_redirect_location:
                    return response, body
                url = urljoin(url, response.headers["location"])
            except RefusedUrlError as error:
                if hop:
                    raise RefusedUrlError(f"it redirects to a URL that is refused: {error}") from None
                raise
            except (httpx.InvalidURL, ValueError):
                raise UnreadableError("it is, or redirects to, a malformed URL") from None
        raise UnreadableError(f"it redirects more than the limit of {MAX_REDIRECTS} times")

    async def _get(self, url: str, cookies: httpx.Cookies) -> tuple[httpx.Response, bytes]:
        request = http.build_request("GET", url, headers=_HEADERS)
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
            await self._pacer.wait(request.url.host, _HOST_PACE)
        try:
            response, body = await (http.send(request) if proxied else _send_to_any(request, addresses))
        except httpx.ProxyError as error:
            raise RefusedUrlError(f"it cannot be reached through the proxy: {error}") from None
        except httpx.HTTPError as error:
            raise UnreadableError(f"it could not be fetched: {http.describe(error)}") from None
        except http.BodyError as error:
            raise UnreadableError(str(error)) from None
        cookies.extract_cookies(response)
        return response, body

    async def _check_robots(self, url: str) -> None:
        from protego import Protego

        location = urlsplit(url)._replace(path="/robots.txt", query="").geturl()
        rules, _ = await self._robots_files.get_or_make(("robots", location), partial(self._robots, location))
        if not Protego.parse(rules).can_fetch(url, "bats-mcp"):
            raise RefusedUrlError("it is disallowed by the site's robots.txt")

    async def _robots(self, location: str) -> str:
        """RFC 9309: a missing file allows everything, and a server error allows nothing."""
        response, body = await self._follow(location, obey_robots=False)
        if response.is_server_error:
            raise RefusedUrlError(f"its site's robots.txt cannot be read (HTTP {response.status_code})")
        return decode(body[:_LARGEST_ROBOTS_FILE]) if response.is_success else ""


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
    return (NeedsBrowserError if code == 403 else UnreadableError)(f"it answered {status}")
