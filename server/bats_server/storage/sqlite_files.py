"""What every SQLite file of ours needs, since processes share them."""

import sqlite3
import time


def primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def enable_wal(connection: sqlite3.Connection, seconds: float) -> None:
    """Switch to WAL mode, retrying for up to `seconds`.

    Changing the journal mode ignores the busy timeout when two processes try at once.
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if primary_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
