"""Opens the ledger on whichever engine its location names."""

from pathlib import Path

from bats_server.errors import require_extra
from bats_server.ledger.database import Database
from bats_server.ledger.ledger import Ledger
from bats_server.settings import Settings
from bats_server.settings.values import is_postgres


def open_ledger(settings: Settings) -> Ledger:
    return Ledger(open_database(settings.ledger_location), keeps_text=not settings.no_text)


def open_database(location: str) -> Database:
    if is_postgres(location):
        require_extra("psycopg", "postgres")
        from bats_server.ledger.postgres import PostgresDatabase

        return PostgresDatabase(location)

    from bats_server.ledger.sqlite import SqliteDatabase

    return SqliteDatabase(Path(location))
