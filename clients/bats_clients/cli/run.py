"""`bats-mcp run`."""

import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import setting_options
from bats_policies.limits import BROWSE, CALLS, MEASURES, SEARCH, parse_limits
from bats_server.face.settings import (
    LEDGER_SETTINGS,
    PRICE_SETTINGS,
    RUN_SETTINGS,
    Settings,
    check_names,
    load_settings,
)

_LIMITS = (*MEASURES, CALLS, SEARCH, BROWSE, "plan", "verify", "judge")


@click.command("run", cls=Command, context_settings={"allow_interspersed_args": False})
@setting_options(*LEDGER_SETTINGS, *PRICE_SETTINGS, *RUN_SETTINGS, "notes", "prompts")
@click.argument("agent", nargs=-1, required=True, metavar="-- COMMAND...")
def command(agent: tuple[str, ...], **flags: object) -> int:
    """Cap a whole agent (default usd=2).

    Its model is metered, told what is left, and asked for its answer while that can still be paid for.
    """
    settings = load_settings(flags, Settings(budget=parse_limits("usd=2")), section="run")
    check_names(settings, dict.fromkeys(("budget", "daily", "monthly"), _LIMITS))

    from bats_clients.capping.run import run_capped

    return run_capped(agent, settings)
