"""`bats-mcp costs`."""

from datetime import UTC, datetime

import click

from bats_clients.cli.options import account_option, existing_ledger, json_option, setting_options
from bats_clients.reports.terminal import print_bill, print_csv, print_json
from bats_policies.limits import parse_duration
from bats_policies.money import format_usd
from bats_server.errors import ConfigError
from bats_server.ledger.costs import GROUPINGS, Bill, bill
from bats_server.ledger.ledger import wall_clock


@click.command("costs")
@click.option(
    "--by", type=click.Choice(list(GROUPINGS), case_sensitive=False), default="tool", show_default=True
)
@click.option("--since", metavar="WHEN", help="A UTC date or time (2026-12-01), or an age (24h, 7d).")
@account_option
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@setting_options("db")
def command(
    by: str, since: str | None, account: str | None, as_json: bool, as_csv: bool, **flags: object
) -> None:
    """Show where the money went."""
    if as_json and as_csv:
        raise ConfigError("--json and --csv are both given; keep one")
    start = parse_since(since) if since else 0
    with existing_ledger(flags) as ledger:
        found = bill(ledger, by, since=start, account=account)
    if as_json:
        print_json(found.to_json())
    elif as_csv:
        _print_csv(found)
    else:
        print_bill(found)


def parse_since(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.strip())
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000)
    except ValueError:
        pass
    try:
        if not text.strip().isdigit():  # A bare 2026 is more likely a year than that many seconds.
            return wall_clock() - parse_duration(text)
    except ValueError:
        pass
    raise ConfigError(f"--since: {text!r} is not a date or an age; write one like 2026-12-01 or 7d")


def _print_csv(found: Bill) -> None:
    tools, counts = list(found.total.calls), ("input", "cached", "output", "unpriced", "refused")
    rows = []
    for name, totals in found.rows.items():
        money = (
            format_usd(n)[1:] for n in (totals.sums["tool_cost"], totals.sums["token_cost"], totals.cost)
        )
        rows.append(
            [name, *(totals.calls[tool] for tool in tools), *(totals.sums[c] for c in counts), *money]
        )
    print_csv([found.by, *tools, *counts, "usd_tools", "usd_tokens", "usd_total"], rows)
