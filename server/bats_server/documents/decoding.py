"""Bytes to text. The one place that decides an encoding, for pages and for users' files."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bats_server.documents import code_pages

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
# Pages that name the key routinely use the superset, and browsers read them that way.
_SUPERSETS = {
    "ascii": _WESTERN,
    "iso8859-1": _WESTERN,
    "iso8859-9": "cp1254",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "big5": "cp950",
    "tis-620": "cp874",
}
_LABELS = {"x-gbk": "gbk", "x-sjis": "shift_jis", "windows-31j": "cp932", "windows-874": "cp874"}
_WEB_ENCODING = re.compile(r"cp\d+|iso8859-\d+|iso2022_jp|euc_jp|gb18030|big5hkscs|koi8-[ru]|mac-\w+")
_DETECTABLE = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "iso8859_2", "koi8_r"),
    *("gb18030", "cp950", "cp932", "euc_jp", "cp949"),
)
_DECLARATION = re.compile(
    rb"""<(?:meta|\?xml)[^<>]{0,200}?(?:charset|encoding)\s*=\s*["']?([\w.:-]+)""", re.I
)
_HEADER_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.I)
# No multi-byte character of a legacy encoding holds one of these bytes, so a split never cuts one.
_MARKUP = re.compile(rb"[<>\n]")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_SAMPLE_BYTES = 20_000


def read_text(path: Path) -> str:
    return decode(path.read_bytes())


def decode(data: bytes, content_type: str = "") -> str:
    return data.decode(encoding_of(data, content_type), "replace")


def encoding_of(data: bytes, content_type: str = "") -> str:
    """Return the encoding of some bytes.

    The evidence, strongest first, is a byte-order mark, valid UTF-8, a declaration that fits the bytes, and
    detection.
    """
    if encoding := unicode_encoding(data):
        return encoding
    declared = list(_declared(data, content_type))
    if data.isascii():
        return "iso2022_jp" if "iso2022_jp" in declared else "ascii"
    with suppress(UnicodeDecodeError):
        data.decode()
        return "utf-8"
    if _is_mostly_whole(data.decode("utf-8", "replace"), data.count("\ufffd".encode())):
        return "utf-8"
    return _legacy_encoding(data, declared)


def unicode_encoding(data: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of UTF-16 that has none."""
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared(data: bytes, content_type: str) -> Iterator[str]:
    """Yield the encodings that the page declares, and then the header's.

    The page's author knew the encoding, and a server often only guesses.
    """
    in_page = (label.decode() for label in _DECLARATION.findall(data[:8192]))
    for label in (*in_page, *_HEADER_CHARSET.findall(content_type)):
        try:
            name = codecs.lookup(_LABELS.get(label.lower(), label)).name
        except LookupError:
            continue
        if _WEB_ENCODING.fullmatch(name := _SUPERSETS.get(name, name)):
            yield name


def _is_mostly_whole(text: str, already_lost: int = 0) -> bool:
    """Tell whether most non-ASCII characters were decoded.

    A stray byte or a cut-off end does not make it another encoding.
    """
    lost = text.count("\ufffd") - already_lost
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return lost <= beyond_ascii / 5


def encoding_warning(data: bytes) -> str:
    """Return a warning if a file's encoding had to be guessed and the guess is doubtful, or else ""."""
    if unicode_encoding(data) or _is_mostly_whole(data.decode("utf-8", "replace")):
        return ""
    if not _is_latin_script(sample := _sample_of(data)):
        return ""
    chosen, rivals = _legacy_encoding(data, []), code_pages.likeliest(sample)
    for word in code_pages.foreign_words(sample):
        read = word.decode(chosen, "replace")
        readings = {name: word.decode(name, "replace") for name in (*rivals, _WESTERN)}
        if others := [f"{other!r} in {name}" for name, other in readings.items() if other != read]:
            return f"it is not UTF-8 and was read as {chosen}, but {read!r} would be {' or '.join(others)}"
    return "" if rivals else f"it is not UTF-8 and was read as {chosen}, in which some of its words look odd"


def _sample_of(data: bytes) -> bytes:
    """Return the text around the non-ASCII bytes. Markup would drown the evidence for an encoding."""
    sample = b""
    for stretch in _MARKUP.split(data):
        if not stretch.isascii() and len(sample := sample + stretch + b"\n") > _SAMPLE_BYTES:
            break
    return sample


def _latin_code_pages(sample: bytes) -> list[str]:
    return code_pages.likeliest(sample) if _is_latin_script(sample) else []


def _is_latin_script(sample: bytes) -> bool:
    """Tell whether the high bytes are scattered, as accents are. Other scripts fill whole words with them."""
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    return in_runs < len(_HIGH_BYTE.findall(sample)) / 4


def _legacy_encoding(data: bytes, declared: list[str]) -> str:
    from charset_normalizer import from_bytes

    sample = _sample_of(data)
    fitting = [name for name in dict.fromkeys(declared) if _is_mostly_whole(sample.decode(name, "replace"))]
    if not fitting and (latin := _latin_code_pages(sample)):
        return latin[0]
    if next(iter(fitting), _WESTERN) == _WESTERN and _reads_as_western(sample):
        return _WESTERN
    # Any bytes decode under a one-byte encoding, so a declaration also has to give plausible text.
    for candidates in ([name for name in fitting if name != _WESTERN], list(_DETECTABLE)):
        if candidates and (
            guess := from_bytes(sample, cp_isolation=candidates, preemptive_behaviour=False).best()
        ):
            return "gb18030" if _only_looks_korean(sample, guess.encoding, declared) else guess.encoding
    return next(iter(fitting), _WESTERN)


def _reads_as_western(sample: bytes) -> bool:
    text = sample.decode(_WESTERN, "replace")
    # Central European letters land on these symbols, in the middle of words.
    misfits = len(re.findall(r"\ufffd|[a-z][¹³¿±¶¼¥£¾][a-z]|[a-z][ƒ†‡ˆ‰][a-z@]", text))
    return _is_latin_script(sample) and misfits < max(len(_HIGH_BYTE.findall(sample)) / 50, 1)


def _only_looks_korean(sample: bytes, guess: str, declared: list[str]) -> bool:
    """Tell whether a text that was detected as Korean is Chinese.

    The two encodings use the same bytes, but Korean has spaces between its words.
    """
    return guess == "cp949" and guess not in declared and not re.search(rb"[\x80-\xff] [\x80-\xff]", sample)
