"""Hits as they may be shown. Providers pass on whatever they found, readable or not."""

import re

from bats_server.documents.document import clean
from bats_server.errors import clip
from bats_server.ranking.sentences import Snippet, whole_words
from bats_server.search.provider import Hit

_LONGEST_TITLE, _LONGEST_URL, _LONGEST_SNIPPET = 150, 1000, 400
_LONGEST_SENTENCE, _MOST_READ = 600, 4000
_FILE_INTERNALS = re.compile(
    r"%PDF-\d\.\d\s*[%\d]|\b\d+ \d+ obj\s*<<|\bendobj\b.*\bobj\b|/FlateDecode\b.*(?:>>|/Length)"
    r"|\bendstream endobj|^PK\x03\x04|^.PNG\s",
    re.S,
)
_UNREADABLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ufffd]")
_MOST_UNREADABLE = 0.1
_FEW = 3


def tidy(hit: Hit, query: str, *, cuts: bool) -> Hit:
    """Make a hit fit to show. The corpus has chosen its snippets' lengths itself, so they are not cut."""
    url = clip(clean(hit.url), _LONGEST_URL)
    snippet = _readable(hit.snippet, _MOST_READ)
    if cuts and len(snippet) > _LONGEST_SNIPPET:
        snippet = whole_words(Snippet(snippet, query).shown(_LONGEST_SNIPPET)[0], _LONGEST_SENTENCE)
    return Hit(_readable(hit.title, _LONGEST_TITLE) or url, url, snippet)


def _readable(text: str, length: int) -> str:
    head = text[: 4 * length]
    is_noise = len(_UNREADABLE.findall(head)) > max(_MOST_UNREADABLE * len(head), _FEW)
    if is_noise or _FILE_INTERNALS.search(head):
        return ""
    return whole_words(" ".join(_UNREADABLE.sub("", clean(head)).split()), length)
