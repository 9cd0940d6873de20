"""`bats-mcp status`."""

import time
from collections.abc import Iterator, Mapping

import click
from rich.console import Console
from rich.live import Live

from bats_clients.cli.help import Command
from bats_clients.cli.options import account_option, existing_ledger, json_option, setting_options
from bats_clients.reports.standing import Standing
from bats_clients.reports.status_view import draw
from bats_clients.reports.terminal import print_json

_SECONDS_BETWEEN_LOOKS = 1


@click.command("status", cls=Command)
@click.option("--watch", is_flag=True, help="Keep it up to date until Ctrl-C.")
@account_option
@json_option
@setting_options("daily", "monthly", "db")
def command(watch: bool, account: str | None, as_json: bool, **flags: object) -> None:
    """Show your caps, the open sessions, and what is left of each."""
    console, standings = Console(), _standings(flags, account, watch)
    if watch and console.is_terminal and not as_json:
        with Live(console=console, auto_refresh=False) as live:
            for standing in standings:
                live.update(draw(standing), refresh=True)
    for standing in standings:
        if as_json:
            print_json(standing.to_json())
        else:
            console.print(draw(standing), width=None if console.is_terminal else 200, crop=False)


def _standings(flags: Mapping[str, object], account: str | None, watch: bool) -> Iterator[Standing]:
    """Yield the standing now, and again whenever it changes. The ledger may appear only later."""
    last = None
    while last is None or watch:
        with existing_ledger(flags, is_quiet=True) as ledger:
            standing = Standing.of(ledger, flags, account)
        if standing != last:
            yield (last := standing)
        time.sleep(_SECONDS_BETWEEN_LOOKS * watch)
