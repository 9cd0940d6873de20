"""One spelling for each address."""

import re
from functools import lru_cache
from urllib.parse import quote, urlsplit, urlunsplit

from bats_server.documents.document import UnreadableError
from bats_server.errors import BatsError
from bats_server.net.host_names import ascii_host

LONGEST_URL = 2_000
_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*):(?!\d+(?:[/?#]|$))", re.I)
_KEPT = "%/:=&?~+!$,;'@()*[]"
_DEFAULT_PORTS = {"http": 80, "https": 443}


class RefusedUrlError(BatsError):
    """We will not fetch it, so it costs nothing. The message starts with "it"."""


class MissingPageError(UnreadableError):
    """The site says that it has no such page."""


@lru_cache(maxsize=2000)
def normalise(url: str) -> str:
    """Return an ASCII http(s) URL with no fragment, or raise `RefusedUrlError`.

    Two spellings of one address come out the same.
    """
    scheme = _SCHEME.match(url)
    if scheme and scheme[1].lower() not in _DEFAULT_PORTS:
        raise RefusedUrlError(f"it has the scheme {scheme[1]}:, and only http and https are fetched")
    name, rest = (scheme[1].lower(), url[scheme.end() :]) if scheme else ("https", url)
    try:
        parts = urlsplit(f"{name}://{rest.lstrip('/')}")
        host, port = ascii_host(parts.hostname or ""), parts.port
        path, query = quote(parts.path, _KEPT) or "/", quote(parts.query, _KEPT)
    except ValueError:
        raise RefusedUrlError("it is not a URL") from None
    if "@" in parts.netloc:
        raise RefusedUrlError("it holds a user name or password")
    authority = f"[{host}]" if ":" in host else host
    if port not in (None, _DEFAULT_PORTS[name]):
        authority += f":{port}"
    return urlunsplit((name, authority, path, query, ""))
