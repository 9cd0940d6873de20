"""`bats-mcp report`."""

from pathlib import Path

import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import account_option, existing_ledger, setting_options, since_option
from bats_clients.persistence.files import write_atomically
from bats_server.errors import ConfigError


@click.command("report", cls=Command)
@click.argument("folder", metavar="[DIR]", type=Path, required=False)
@click.option("--out", type=Path, default="report.html", show_default=True, metavar="FILE.html")
@click.option("--show-encrypted", is_flag=True, help="Include the text of encrypted data sets.")
@click.option(
    "--sessions", type=click.IntRange(0, 1000), default=30, show_default=True, help="How many timelines."
)
@since_option
@account_option
@setting_options("daily", "monthly", "db")
def command(
    folder: Path | None,
    out: Path,
    show_encrypted: bool,
    sessions: int,
    since: int,
    account: str | None,
    **flags: object,
) -> None:
    """Write one self-contained page on the eval in DIR, or on the ledger."""
    if out.exists() and (out.is_dir() or out.suffix.lower() not in (".html", ".htm")):
        raise ConfigError(f"--out {out} exists and is not a page; give a name that ends in .html")

    from bats_clients.evaluation.results import Results
    from bats_clients.reports.eval_page import eval_page
    from bats_clients.reports.ledger_page import ledger_page

    if folder:
        page = eval_page(Results.open(folder), show_encrypted)
    else:
        with existing_ledger(flags) as ledger:
            page = ledger_page(ledger, flags, since, account, sessions, show_encrypted)
    write_atomically(out, page.encode())
    print(out)
