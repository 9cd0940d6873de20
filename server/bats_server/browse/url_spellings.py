"""What a model meant by the string that it gave as a URL."""

import re
from itertools import pairwise

from bats_server.browse.urls import LONGEST_URL, RefusedUrlError

_MARKDOWN_LINK = re.compile(r"""\[.*\]\(\s*(.+?)(?:\s+["'].*["'])?\s*\)[.,;!?]*""", re.S)
_LABEL = re.compile(r"\[[^\[\]]*\](?=\()")
_WRAPPERS = ("<>", '""', "''", "``", "“”", "()", "[]", "**")
_PUNCTUATION = ".,;:!?…。，；、"
_OPENERS = ",;|，、(<[\"'`“"
_CLOSERS = {")": "(", "]": "[", ">": "<", "”": "“", '"': "", "'": "", "`": "", "*": "", "）": "（"}
# After `/`, `=` or `?` a URL is part of another, as in an archive's or a redirector's.
_URL_START = re.compile(r"""(?:^|(?<=[\s,;|，、(<\["'`“*]))https?://""", re.I)
_BARE_URL = re.compile(r"(?:https?://\S+|[\w-]+(?:\.[\w-]+)*\.[a-z]{2,}(?:[:/]\S*)?)", re.I)
_LIST_SEPARATOR = re.compile(r"[,;]?\s+")
_TITLE = re.compile(r"/[A-Z][^/?#]*$")
_FILE_NAME = re.compile(r"\.[a-z0-9]{2,5}$")


def split(written: str) -> list[str]:
    """Return one string for each URL in what a model wrote."""
    if len(written) > 20 * LONGEST_URL:
        return [written]
    parts = _LIST_SEPARATOR.split(written.strip())
    if len(parts) > 1 and all(map(_BARE_URL.fullmatch, parts)) and "://" not in parts[0]:
        return parts
    text = _LABEL.sub("", written)
    starts = [found.start() for found in _URL_START.finditer(text)]
    if len(starts) < 2:
        return [written]
    pieces = (text[start:end] for start, end in pairwise([*starts, len(text)]))
    return [piece.split()[0].rstrip(_OPENERS) for piece in pieces]


def spellings(written: str) -> list[str]:
    """Return the URLs that a string may mean, the likeliest first.

    A full stop at the end may be the sentence's, or the address's own.
    """
    if len(written) > LONGEST_URL:
        raise RefusedUrlError(f"it is longer than the limit of {LONGEST_URL} characters")
    url = _unwrap(written)
    if (start := _URL_START.search(url)) and start.start():
        return [_trim(url[start.start() :].split()[0])]
    trimmed = _trim(url)
    is_a_title = (
        _TITLE.search(trimmed) and not _FILE_NAME.search(trimmed) and url[len(trimmed) :] in (".", "!")
    )
    # A space starts a remark, unless it is inside a file's name.
    before_a_remark = trimmed if _FILE_NAME.search(trimmed) else _trim(next(iter(url.split()), ""))
    return list(dict.fromkeys((url if is_a_title else trimmed, trimmed, url, before_a_remark)))


def _unwrap(written: str) -> str:
    """Strip the brackets, quotes or Markdown around a URL."""
    url = written.strip()
    if link := _MARKDOWN_LINK.fullmatch(url):
        url = link[1]
    while len(inner := url.rstrip(_PUNCTUATION)) > 1 and inner[0] + inner[-1] in _WRAPPERS:
        url = inner[1:-1].strip()
    return url


def _trim(url: str) -> str:
    """Strip punctuation, and brackets that the URL did not open, from its end."""
    while url := url.rstrip(_PUNCTUATION):
        opener = _CLOSERS.get(url[-1])
        if opener is None or (opener and url.count(opener) >= url.count(url[-1])):
            break
        url = url[:-1]
    return url
