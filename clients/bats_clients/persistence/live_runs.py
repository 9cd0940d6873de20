"""Which sessions have a run at work on this machine. Each run locks a file, which even a kill sets free."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bats_server.ledger.records import digest
from bats_server.ledger.sessions import Session


class LiveRuns:
    """The lock files by which running processes mark their sessions as live."""

    def __init__(self, home: Path) -> None:
        self._folder = home / "live"

    @contextmanager
    def marking(self, session: Session) -> Iterator[None]:
        """Mark the session as live for a while. A home that cannot be written leaves it unmarked."""
        from filelock import FileLock

        path = self._folder / f"{_key(session)}.{secrets.token_hex(4)}"
        lock = FileLock(path)
        with suppress(OSError):
            lock.acquire()
        try:
            yield
        finally:
            lock.release()
            with suppress(OSError):
                path.unlink()

    def has(self, session: Session) -> bool:
        return any(map(_is_locked, self._folder.glob(f"{_key(session)}.*")))


def _key(session: Session) -> str:
    """Name a session alike however its ledger's address is spelt, and apart from those of other ledgers."""
    return digest(f"{session.account} {session.name} {session.id} {session.started_at}")


def _is_locked(path: Path) -> bool:
    """Tell whether a process holds this lock file. One that nobody holds is deleted."""
    from filelock import FileLock, Timeout

    try:
        with FileLock(path, timeout=0.05), suppress(OSError):  # Another reader may hold it for a moment.
            path.unlink()
    except Timeout:
        return True
    except OSError:
        return False
    return False
