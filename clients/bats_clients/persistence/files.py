"""Users' files: versioned, and written so that a crash leaves the old content or the new, never a part."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from bats_server.errors import BatsError, ConfigError, describe_invalid
from bats_server.storage.atomic import replace_file

M = TypeVar("M", bound=BaseModel)


def read_versioned(path: Path, model: type[M], newest_version: int) -> M:
    """Read a JSON file into `model`. Raises `ConfigError` if it is unreadable or of a newer format."""
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["version"]) > newest_version:
            raise ConfigError(f"{path} has format {version}, newer than {newest_version}; upgrade bats-mcp")
        return model.model_validate(stored)
    except (OSError, ValueError, KeyError, TypeError) as error:
        problem = describe_invalid(error) if isinstance(error, ValidationError) else str(error)
        raise ConfigError(f"{path} cannot be read ({problem}); restore it, or move it aside") from None


def write_atomically(path: Path, data: bytes, *, private: bool = False) -> None:
    try:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, data, private=private)
    except OSError as error:
        raise BatsError(f"{path} cannot be written ({error.strerror})") from None


@contextmanager
def only_writer(path: Path) -> Iterator[None]:
    """Lock a file against other processes, or raise `ConfigError` if one has it.

    Two processes that carried on the same work would both pay for it.
    """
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
