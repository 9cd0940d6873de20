"""`bats-mcp doctor`."""

from dataclasses import asdict

import anyio
import click

from bats_clients.cli import FAILED
from bats_clients.cli.help import Command
from bats_clients.cli.options import json_option, setting_options
from bats_clients.diagnosis.settings_table import settings_in_force
from bats_clients.processes.launch import portable
from bats_clients.reports.terminal import print_json, print_table, printable
from bats_server.face.settings import SERVER_SETTINGS, load_settings


@click.command("doctor", cls=Command)
@click.option("--live", is_flag=True, help="Also send one search and one request to each model. This spends.")
@json_option
@setting_options(*SERVER_SETTINGS)
def command(live: bool, as_json: bool, **flags: object) -> int:
    """Show the settings in force, and check the set-up. Spends nothing unless --live is given."""
    from bats_clients.diagnosis.checkup import Finding, examine

    settings = load_settings(flags)
    in_force = settings_in_force(settings)

    async def collect() -> list[Finding]:
        return [finding async for finding in examine(settings, portable(flags), live)]

    findings = anyio.run(collect)
    if as_json:
        print_json({"settings": [each._asdict() for each in in_force], "checks": [*map(asdict, findings)]})
    else:
        print("In this shell (a host runs with its own entry, which is checked below):\n")
        print_table(("setting", "value", "from"), in_force)
        print()
        for finding in findings:
            print(printable(f"{'ok     ' if finding.ok else 'PROBLEM'}  {finding.check}: {finding.detail}"))
            if finding.warning:
                print(printable(f"WARNING  {finding.check}: {finding.warning}"))
    return FAILED * (not all(finding.ok for finding in findings))
