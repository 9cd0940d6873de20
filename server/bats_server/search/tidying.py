"""Hits as they may be shown. Providers pass on whatever they found, readable or not."""

import re

from bats_server.documents.document import clean
from bats_server.errors import clip
from bats_server.search.provider import Hit

_LONGEST_TITLE, _LONGEST_URL, _LONGEST_SNIPPET = 150, 1000, 400
_FILE_INTERNALS = re.compile(
    r"%PDF-\d\.\d\s*[%\d]|\b\d+ \d+ obj\s*<<|\bendobj\b.*\bobj\b|/FlateDecode\b.*(?:>>|/Length)"
    r"|\bendstream endobj|^PK\x03\x04|^.PNG\s",
    re.S,
)
_UNREADABLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ufffd]")
_MOST_UNREADABLE = 0.1
_FEW = 3


def tidy(hit: Hit) -> Hit:
    url = clip(clean(hit.url), _LONGEST_URL)
    return Hit(_readable(hit.title, _LONGEST_TITLE) or url, url, _readable(hit.snippet, _LONGEST_SNIPPET))


def _readable(text: str, length: int) -> str:
    head = text[: 4 * length]
    is_noise = len(_UNREADABLE.findall(head)) > max(_MOST_UNREADABLE * len(head), _FEW)
    return "" if is_noise or _FILE_INTERNALS.search(head) else clip(_UNREADABLE.sub("", clean(head)), length)
