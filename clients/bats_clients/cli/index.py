"""`bats-mcp index`."""

import anyio
import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import setting_options
from bats_clients.reports.terminal import printable
from bats_server.settings import load_settings


@click.command("index", cls=Command)
@setting_options("corpus", "corpus_exclude", "corpus_include")
def command(**flags: object) -> None:
    """Build or update the index of a corpus. It can be stopped at any time, and carries on from there."""
    from bats_clients.reports.index_progress import showing_the_indexing
    from bats_server.corpus.foreground import bring_up_to_date

    with showing_the_indexing() as tell:
        summary = anyio.run(bring_up_to_date, load_settings(flags), tell)
    changes = f"{summary.added:,} added and {summary.removed:,} removed"
    click.echo(f"The index is up to date. It has {summary.documents:,} documents, with {changes}.")
    for line in summary.left_out:
        click.echo(printable(f"Left out as {line}"))
    if summary.left_out:
        click.echo("--corpus-include takes any of these in, and --corpus-exclude leaves more out.")
