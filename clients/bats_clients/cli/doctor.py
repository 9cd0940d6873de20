"""`bats-mcp doctor`."""

from dataclasses import asdict

import anyio
import click

from bats_clients.cli import FAILED
from bats_clients.cli.help import Command
from bats_clients.cli.options import json_option, setting_options
from bats_clients.diagnosis.findings import Finding
from bats_clients.diagnosis.settings_table import settings_in_force
from bats_clients.processes.launch import portable
from bats_clients.reports.terminal import print_json, print_table, printable
from bats_server.settings import load_settings
from bats_server.settings.fields import SERVER_SETTINGS

_ALWAYS_SHOWN = ("home", "budget", "daily", "db", "search", "model")


@click.command("doctor", cls=Command)
@click.option("--live", is_flag=True, help="Also send one search and one request to each model. This spends.")
@json_option
@setting_options(*SERVER_SETTINGS)
def command(live: bool, as_json: bool, **flags: object) -> int:
    """Check the set-up, and show the settings in force. Spends nothing unless --live is given."""
    from bats_clients.diagnosis.checkup import examine

    settings = load_settings(flags)
    in_force = settings_in_force(settings)

    async def collect() -> list[Finding]:
        return [finding async for finding in examine(settings, portable(flags), live)]

    findings = anyio.run(collect)
    if as_json:
        print_json({"settings": [each._asdict() for each in in_force], "checks": [*map(asdict, findings)]})
    else:
        _print_findings(findings)
        shown = [each for each in in_force if each.origin != "default" or each.name in _ALWAYS_SHOWN]
        print("\nIn this shell (a host runs with its own entry; --json also lists every default):\n")
        print_table(("setting", "value", "from"), shown)
    return FAILED * (not all(finding.ok for finding in findings))


def _print_findings(findings: list[Finding]) -> None:
    lines = [
        *(f"PROBLEM  {each.check}: {each.detail}" for each in findings if not each.ok),
        *(f"WARNING  {each.check}: {each.warning}" for each in findings if each.warning),
    ]
    sound = (f"ok       {each.check}: {each.detail}" for each in findings if each.ok)
    print(printable("\n".join([*(lines or ["Nothing is wrong."]), "", *sound])))
