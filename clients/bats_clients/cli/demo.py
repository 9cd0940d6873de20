"""`bats-mcp demo`."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import anyio
import click

from bats_clients.cli.help import Command
from bats_clients.reports.terminal import print_bill
from bats_server.errors import ConfigError
from bats_server.ledger.costs import bill
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database


@click.command("demo", cls=Command)
@click.argument("query", default="how can a person raise a budget")
def command(query: str) -> None:
    """Watch a small budget run down. Needs no key and no network."""
    if not query.strip():
        raise ConfigError("the query is empty; give some words, or leave it out")

    from bats_clients.demo import landing, tools

    with TemporaryDirectory(prefix="bats-demo-") as home:
        click.secho(f"Budgeted tools: `serve --budget {tools.BUDGET}` on its own manual, over MCP", bold=True)
        anyio.run(tools.run_the_budget_down, query, home)
        click.secho(f"\nA dollar cap: `run --budget {landing.BUDGET}`, as a dry run with no model", bold=True)
        with closing(open_database(str(Path(home, "ledger.db")))) as database:
            print("\n".join(landing.run_to_a_landing(Ledger(database))))
            click.secho(
                "\nThe bill, from the ledger (at made-up prices; nothing was really spent)", bold=True
            )
            print_bill(bill(Ledger(database)))
