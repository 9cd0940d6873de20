"""Users' files: versioned, and written so that a crash leaves the old content or the new, never a part."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from bats_server.face.errors import BatsError, ConfigError, describe_invalid

M = TypeVar("M", bound=BaseModel)


def read_versioned(path: Path, model: type[M], newest_version: int) -> M:
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["version"]) > newest_version:
            raise ConfigError(f"{path} has format {version}, newer than {newest_version}; upgrade bats-mcp")
        return model.model_validate(stored)
    except (OSError, ValueError, KeyError, TypeError) as error:
        problem = describe_invalid(error) if isinstance(error, ValidationError) else str(error)
        raise ConfigError(f"{path} cannot be read ({problem}); restore it, or move it aside") from None


def write_atomically(path: Path, data: bytes, *, private: bool = False) -> None:
    """A new file is private to its owner. An existing one keeps its permissions, and a link stays a link."""
    path, draft = path.resolve(), None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with NamedTemporaryFile(dir=path.parent, prefix=".", suffix=".tmp", delete=False) as file:
            draft = Path(file.name)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists() and not private:
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        if draft:
            draft.unlink(missing_ok=True)
        raise BatsError(f"{path} cannot be written ({error.strerror})") from None


@contextmanager
def only_writer(path: Path) -> Iterator[None]:
    """Two processes that carried on the same work would both pay for it."""
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_name(f"{path.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise ConfigError(f"another bats-mcp is working on {path}; wait for it, or stop it") from None
    except OSError as error:
        raise ConfigError(f"{path.parent} cannot be written ({error.strerror}); choose another") from None
    try:
        yield
    finally:
        lock.release()
