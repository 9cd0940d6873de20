"""`bats-mcp costs`."""

import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import (
    account_option,
    existing_ledger,
    json_option,
    setting_options,
    since_option,
)
from bats_clients.reports.terminal import print_bill, print_csv, print_json
from bats_policies.money import format_usd
from bats_server.errors import ConfigError
from bats_server.ledger.costs import GROUPINGS, Bill, bill
from bats_server.ledger.sessions import sessions_command
from bats_server.settings.account import LOCAL_ACCOUNT
from bats_server.settings.fields import PRICE_SETTINGS


@click.command("costs", cls=Command)
@click.option(
    "--by", type=click.Choice(list(GROUPINGS), case_sensitive=False), default="tool", show_default=True
)
@since_option
@account_option
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@setting_options("db", *PRICE_SETTINGS)
def command(by: str, since: int, account: str | None, as_json: bool, as_csv: bool, **flags: object) -> None:
    """Show where the money went."""
    if as_json and as_csv:
        raise ConfigError("--json and --csv are both given; keep one")
    with existing_ledger(flags, asks_the_feed=True) as ledger:
        found = bill(ledger, by, since=since, account=account)
    if as_json:
        print_json(found.to_json())
    elif as_csv:
        _print_csv(found)
    else:
        print_bill(found, sessions_command(account or LOCAL_ACCOUNT, "release", "--all"))


def _print_csv(found: Bill) -> None:
    tools, counts = list(found.total.calls), ("input", "cached", "output", "unpriced", "refused")
    rows = []
    for name, totals in found.rows.items():
        money = (
            format_usd(n)[1:] for n in (totals.sums["tool_cost"], totals.sums["token_cost"], totals.cost)
        )
        rows.append(
            [name, *(totals.calls.get(tool, 0) for tool in tools), *(totals.sums[c] for c in counts), *money]
        )
    print_csv([found.by, *tools, *counts, "usd_tools", "usd_tokens", "usd_total"], rows)
