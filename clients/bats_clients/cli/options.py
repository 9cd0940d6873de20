"""Flags made from the settings, and the ledger that they point to."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import click

from bats_policies.limits import parse_duration
from bats_server.errors import ConfigError
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.metering.upkeep import bring_the_ledger_up_to_date
from bats_server.settings import load_settings
from bats_server.settings.fields import CLIENT_SETTINGS, HTTP_SETTINGS, SERVER_SETTINGS, SPECS, flag_of
from bats_server.storage.clock import wall_clock

F = TypeVar("F", bound=Callable[..., Any])

_NOT_AN_AGENTS = (*HTTP_SETTINGS, "gateway", "session", "top_up")
AGENT_SETTINGS = (*(name for name in SERVER_SETTINGS if name not in _NOT_AN_AGENTS), *CLIENT_SETTINGS)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
account_option = click.option("--account", metavar="NAME", help="Only this account.")
STRATEGY_OPTIONS = {
    "early_stop": click.option(
        "--early-stop", is_flag=True, default=None, help="Stop at the first verified answer."
    ),
    "plan": click.option("--no-plan", "plan", flag_value=False, default=None, help="Leave out planning."),
    "verify": click.option(
        "--no-verify", "verify", flag_value=False, default=None, help="Leave out verification."
    ),
    "keep_responses": click.option(
        "--keep-responses", is_flag=True, default=None, help="Keep every tool response in the context."
    ),
    "samples": click.option("--samples", type=int, metavar="N", help="Parallel runs, with a budget each."),
    "select": click.option(
        "--select", type=click.Choice(["best", "majority"]), help="How the judge chooses."
    ),
    "max_steps": click.option("--max-steps", type=int, metavar="N", help="Cap on the agent's turns."),
}


class Parsed(click.ParamType[Any]):
    """An option read by one of our parsers, whose `ValueError` names the value and the fix."""

    name = "text"

    def __init__(self, parse: Callable[[str], object]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            raise ConfigError(f"{param.opts[0] if param else self.name}: {error}") from None


def _parse_since(text: str) -> int:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.strip())
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000)
    with suppress(ValueError):
        return max(wall_clock() - parse_duration(text), 0)
    raise ValueError(f"{text!r} is not a date or an age; write one like 2026-12-01 or 7d")


since_option = click.option(
    "--since",
    type=Parsed(_parse_since),
    default=0,
    metavar="WHEN",
    help="A UTC date or time (2026-12-01), or an age (24h, 7d).",
)


def strategy_options(function: F) -> F:
    for option in reversed(STRATEGY_OPTIONS.values()):
        function = option(function)
    return function


def setting_options(*names: str) -> Callable[[F], F]:
    """Values stay as typed. `load_settings` parses them, as it does variables and config keys."""

    def decorate(function: F) -> F:
        for name in reversed(names):
            spec = SPECS[name]
            kind: dict[str, Any] = {"metavar": spec.metavar, "multiple": spec.is_table or spec.is_repeatable}
            if not spec.metavar:
                kind = {"is_flag": True, "default": None}
            function = click.option(flag_of(name), name, help=spec.help, **kind)(function)
        return function

    return decorate


@contextmanager
def existing_ledger(
    flags: Mapping[str, object], *, is_quiet: bool = False, asks_the_feed: bool = False, creates: bool = False
) -> Iterator[Ledger]:
    """Looking at a ledger never creates one: a mistyped path is said to be missing, and reads as empty."""
    settings = load_settings(flags)
    location = settings.ledger_location
    with TemporaryDirectory() as scratch:
        may_create = creates and not settings.db
        if not (settings.uses_postgres or may_create or Path(location).exists()):
            if settings.db or not is_quiet:
                click.echo(f"bats-mcp: there is no ledger at {location} yet", err=True)
            location = str(Path(scratch, "empty.db"))
        database = open_database(location)
        try:
            ledger = Ledger(database)
            if location == settings.ledger_location:
                bring_the_ledger_up_to_date(settings, ledger, asks_the_feed=asks_the_feed)
            yield ledger
        finally:
            database.close()
