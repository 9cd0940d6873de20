"""Words for an HTTP failure: what the server said, and where a service was looked for."""

import re
from html import unescape
from urllib.parse import urlsplit

from bats_server.errors import UNREADABLE_CHAR, clip

_MAX_GIST_CHARS = 200
_MAX_BODY_CHARS = 100_000
_NOT_THE_MESSAGE = re.compile(
    r"<(head|script|style|svg|nav|header|footer|noscript|select)\b.*?(?:</\1\s*>|(?=<body)|\Z)"
    r"|<!--.*?(?:-->|\Z)",
    re.S | re.I,
)
_START_OF_THE_MESSAGE = re.compile(r"<(?:main|h1)\b", re.I)
_TITLE = re.compile(r"<title[^<>]*>([^<]*)", re.I)
_TAG = re.compile(r"<[^<>]*>")


def gist_of(body: str) -> str:
    """Return the first words of an error's body on one line, without markup. A binary body has none."""
    body = body[:_MAX_BODY_CHARS]
    if len(UNREADABLE_CHAR.findall(body[:_MAX_GIST_CHARS])) > len(body[:_MAX_GIST_CHARS]) / 10:
        return ""
    if body.lstrip("\ufeff \t\r\n").startswith("<"):
        title, shown = _TITLE.search(body), _NOT_THE_MESSAGE.sub(" ", body)
        start = found.start() if (found := _START_OF_THE_MESSAGE.search(shown)) else 0
        body = unescape(_TAG.sub(" ", shown[start:]).strip("\ufeff \t\r\n") or (title[1] if title else ""))
    return clip(" ".join(UNREADABLE_CHAR.sub("", body).split()), _MAX_GIST_CHARS)


def unreachable(name: str, url: str, cause: str) -> str:
    """Say that a service cannot be reached, with its address and the setting that changes it."""
    parts = urlsplit(url)
    place = parts.netloc.rpartition("@")[2]  # What comes before may be a password.
    if parts.port is None:
        place += ":443" if parts.scheme == "https" else ":80"
    setting = f"--base-url {name}=URL or BATS_{name.upper()}_BASE_URL"
    return f"{name} cannot be reached at {place} ({clip(cause, 80)}); {setting} changes that address"
