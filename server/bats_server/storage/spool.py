"""Items that must outlive this process, a file each, until somebody has acted on them."""

import logging
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from bats_server.storage.atomic import replace_file

T = TypeVar("T")
logger = logging.getLogger(__name__)


class Spool(Generic[T]):
    """A folder of waiting items. Two processes may act on one at once, so acting twice must do no harm."""

    def __init__(self, folder: Path, kind: type[T]) -> None:
        self.folder = folder
        self._kind = kind

    def put(self, item: T) -> None:
        """Write an item to a file of its own, or raise `OSError`."""
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        replace_file(self.folder / f"{secrets.token_hex(8)}.json", TypeAdapter(self._kind).dump_json(item))

    def has_items(self) -> bool:
        return self.folder.is_dir() and any(self.folder.glob("*.json"))

    def take(self) -> Iterator[T]:
        """Yield the waiting items.

        Each is removed when the next is asked for, so one whose handling raises stays.
        """
        for path in sorted(self.folder.glob("*.json")):
            try:
                item = TypeAdapter(self._kind).validate_json(path.read_bytes())
            except OSError:
                continue
            except ValidationError:
                logger.warning("%s cannot be read, and is set aside", path)
                path.replace(path.with_suffix(".unreadable"))
                continue
            yield item
            path.unlink(missing_ok=True)
