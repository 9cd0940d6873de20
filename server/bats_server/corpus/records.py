"""Files that hold a document in each record: JSONL, gzipped or not, and parquet. They are streamed."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.parse import quote

from bats_policies.loose_json import as_text, lower_keys
from bats_server.corpus.files import LARGEST_DOCUMENT, File
from bats_server.documents import jsonc
from bats_server.documents.decoding import decode, encoding_of
from bats_server.documents.document import Document, UnreadableError, clean
from bats_server.errors import ConfigError, clip, require_extra

_URLS, _IDS = ("url", "link", "uri"), ("docid", "doc_id", "_id", "id")
_TITLES, _TEXTS = ("title",), ("text", "contents", "content", "body")
_HEAD = 1_000_000
_LARGEST_ARRAY = 1_000_000_000
# In front matter, or as a heading.
_TITLE_IN_THE_TEXT = re.compile(r"\A---\n(?:.*\n){0,10}?title:[ \t]*(.+)|\A\s*# +(.+)")


class Record(NamedTuple):
    place: int
    """Its line or row, from 1."""
    written: str
    """As JSON."""
    read_so_far: float
    """The share of the file."""


def records_in(file: File) -> Iterator[Record]:
    """Raises `UnreadableError`, after the records that could be read."""
    try:
        with Path(file.path).open("rb") as raw:
            signature = raw.peek(4)[:4]
            if signature == b"PAR1":
                yield from _rows(raw)
            else:
                stream: Any = gzip.GzipFile(fileobj=raw) if signature.startswith(b"\x1f\x8b") else raw
                for place, written in _lines(stream):
                    yield Record(place, written, raw.tell() / max(file.size, 1))
    except (OSError, EOFError, ValueError, zlib.error, ConfigError) as error:
        problem = getattr(error, "strerror", None) or clip(str(error), 200)
        raise UnreadableError(f"it cannot be read to its end ({problem})") from None


def document_in(record: Record, file: File) -> tuple[Document, bool]:
    """With whether its URL comes from its place in the file. Raises `UnreadableError`."""
    if len(record.written) > LARGEST_DOCUMENT:
        raise UnreadableError(f"is larger than the limit of {LARGEST_DOCUMENT // 10**6} MB")
    try:
        fields = lower_keys(jsonc.loads(record.written, strict=False))
    except (ValueError, AttributeError):
        raise UnreadableError("is not a JSON object") from None
    url, name, title, text = (_first(fields, names) for names in (_URLS, _IDS, _TITLES, _TEXTS))
    if not text:
        raise UnreadableError(f'has no "text" or "contents" (it has: {clip(", ".join(fields), 80)})')
    if not title and (found := _TITLE_IN_THE_TEXT.match(text[:2000])):
        title = (found[1] or found[2]).strip("\"' ")
    own_url = f"{file.url}/{quote(name or str(record.place))}"
    return Document(url or own_url, clip(title, 300), text), not (url or name)


def _first(fields: dict[str, Any], names: tuple[str, ...]) -> str:
    values = (fields.get(name) for name in names)
    texts = (clean(value if isinstance(value, str) else as_text(value)).strip() for value in values)
    return next(filter(None, texts), "")


def _lines(stream: IO[bytes]) -> Iterator[tuple[int, str]]:
    encoding = encoding_of(stream.read(_HEAD))
    stream.seek(0)
    is_utf8 = encoding in ("ascii", "utf-8")
    errors = "surrogateescape" if is_utf8 else "replace"
    text = io.TextIOWrapper(stream, "utf-8" if is_utf8 else encoding, errors)
    if (array := _as_an_array(text)) is not None:
        yield from ((place, json.dumps(each)) for place, each in enumerate(array, 1))
        return
    for place, line in enumerate(_bounded_lines(text), 1):
        if (line := line.strip(" \t\n\ufeff\x1a")) and not line.startswith(("//", "#")):
            yield place, _mended(line) if is_utf8 else line


def _as_an_array(text: IO[str]) -> list[Any] | None:
    """This one form cannot be streamed."""
    is_an_array = re.match(r"\s*\[\s*[{\]]", text.read(1000))
    text.seek(0)
    if is_an_array:
        with suppress(ValueError):
            return list(jsonc.loads(text.read(_LARGEST_ARRAY)))
        text.seek(0)
    return None


def _bounded_lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(LARGEST_DOCUMENT + 1):
        yield line
        while len(line) > LARGEST_DOCUMENT and not line.endswith("\n"):
            line = text.readline(LARGEST_DOCUMENT + 1)


def _mended(line: str) -> str:
    """A file that began as UTF-8 may go on in another encoding."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return decode(line.encode(errors="surrogateescape"))
    return line


def _rows(raw: IO[bytes]) -> Iterator[Record]:
    require_extra("pyarrow", "tables")
    from pyarrow import parquet

    table = parquet.ParquetFile(raw, buffer_size=_HEAD, pre_buffer=False)
    names = table.schema_arrow.names
    wanted = [name for name in names if name.strip().lower() in (*_URLS, *_IDS, *_TITLES, *_TEXTS)] or names
    batches = table.iter_batches(batch_size=64, columns=wanted, use_threads=False)
    for place, row in enumerate((row for batch in batches for row in batch.to_pylist()), 1):
        yield Record(place, json.dumps(row, default=_as_json), place / table.metadata.num_rows)


def _as_json(value: object) -> str:
    return decode(value) if isinstance(value, bytes) else str(value)
