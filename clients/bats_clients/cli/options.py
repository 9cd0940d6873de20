"""Flags made from the settings, and the ledger that they point to."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import click

from bats_server.ledger.database import open_database
from bats_server.ledger.ledger import Ledger
from bats_server.settings import load_settings
from bats_server.settings.fields import HTTP_SETTINGS, SERVER_SETTINGS, SPECS, flag_of

F = TypeVar("F", bound=Callable[..., Any])

AGENT_SETTINGS = tuple(name for name in SERVER_SETTINGS if name not in (*HTTP_SETTINGS, "session"))

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
account_option = click.option("--account", metavar="NAME", help="Only this account.")


def setting_options(*names: str) -> Callable[[F], F]:
    """Values stay as typed. `load_settings` parses them, as it does variables and config keys."""

    def decorate(function: F) -> F:
        for name in reversed(names):
            spec = SPECS[name]
            kind: dict[str, Any] = {"metavar": spec.metavar, "multiple": spec.is_table}
            if not spec.metavar:
                kind = {"is_flag": True, "default": None}
            function = click.option(flag_of(name), name, help=spec.help, **kind)(function)
        return function

    return decorate


@contextmanager
def existing_ledger(flags: Mapping[str, object]) -> Iterator[Ledger]:
    """Looking at a ledger never creates one: a mistyped path is said to be missing, and reads as empty."""
    location = load_settings(flags).ledger_location
    with TemporaryDirectory() as scratch:
        if "://" not in location and not Path(location).exists():
            click.echo(f"bats-mcp: there is no ledger at {location} yet", err=True)
            location = str(Path(scratch, "empty.db"))
        database = open_database(location)
        try:
            yield Ledger(database)
        finally:
            database.close()
