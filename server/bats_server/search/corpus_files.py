"""The files of a corpus, and the documents in them."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import anyio.to_thread

from bats_policies.loose_json import lower_keys
from bats_server import jsonc
from bats_server.documents.decoding import decode
from bats_server.documents.document import CORPUS_SCHEME, READING_VERSION, Document, UnreadableError, clean
from bats_server.documents.workers import Share

_RECORD_SUFFIXES = (".jsonl", ".ndjson")
_LARGEST_DOCUMENT = 50_000_000
_LARGEST_RECORD_FILE = 1_000_000_000
_PROBLEMS_KEPT = 3


@dataclass
class Contents:
    documents: list[Document] = field(default_factory=list)
    problem: str = ""


def scan(root: Path) -> dict[str, str]:
    """A stamp that changes when the file does, by relative path. Hidden files are not part of a corpus."""
    stamps = {}
    for name, path in _walk(root) if root.is_dir() else [(root.name, root)]:
        try:
            status = path.stat()
        except OSError:
            continue
        if path.is_file():
            stamps[name] = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{READING_VERSION}"
    return stamps


async def read_file(root: Path, name: str, workers: Share) -> Contents:
    path = root / name if await anyio.Path(root).is_dir() else root
    url = CORPUS_SCHEME + quote(name)
    try:
        if path.suffix.lower() in _RECORD_SUFFIXES:
            return await anyio.to_thread.run_sync(lambda: _records(_read(path, _LARGEST_RECORD_FILE), url))
        document = await workers.read(await anyio.to_thread.run_sync(_read, path, _LARGEST_DOCUMENT), url)
    except UnreadableError as error:
        return Contents(problem=str(error))
    return Contents([replace(document, title=document.title or path.stem)])


def _walk(root: Path) -> Iterator[tuple[str, Path]]:
    for folder, folders, files in os.walk(root):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(folder, name) for name in files if not name.startswith(".")):
            yield path.relative_to(root).as_posix().encode(errors="replace").decode(), path


def _read(path: Path, limit: int) -> bytes:
    try:
        if path.stat().st_size > limit:
            raise UnreadableError(f"it is larger than the limit of {limit // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise UnreadableError(f"it cannot be opened ({error.strerror})") from None


def _records(data: bytes, url: str) -> Contents:
    documents, problems = [], []
    text = decode(data)
    records: Iterable[tuple[int, Any]] = jsonc.json_lines(text)
    if text.lstrip().startswith("["):
        with suppress(ValueError):
            records = enumerate(jsonc.loads(text), 1)
    for number, record in records:
        try:
            documents.append(_record(record, f"{url}/{number}"))
        except UnreadableError as error:
            problems.append(f"line {number} {error}")
    more = [f"and {len(problems) - _PROBLEMS_KEPT} more"] if len(problems) > _PROBLEMS_KEPT else []
    return Contents(documents, ", ".join(problems[:_PROBLEMS_KEPT] + more))


def _record(given: object, default_url: str) -> Document:
    if not isinstance(given, dict):
        raise UnreadableError("is not a JSON object")
    record = lower_keys(given)
    url, title, text = (clean(str(record.get(key) or "")).strip() for key in ("url", "title", "text"))
    if not text:
        raise UnreadableError('has no "text"')
    return Document(url or default_url, title, text)
