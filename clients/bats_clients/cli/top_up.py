"""`bats-mcp sessions add`."""

from collections.abc import Mapping
from contextlib import suppress

import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import account_option, existing_ledger, setting_options
from bats_clients.persistence.live_runs import LiveRuns
from bats_clients.reports.standing import Standing
from bats_clients.reports.terminal import printable
from bats_policies.budget import Budget, gauges_of
from bats_policies.describing import describe_use
from bats_policies.limits import Limits, format_limits, parse_limits
from bats_server.errors import ConfigError
from bats_server.ledger import admin
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Session, sessions_command
from bats_server.settings.account import LOCAL_ACCOUNT
from bats_server.settings.fields import default_home
from bats_server.settings.parent_run import ParentRun, find_parent_run
from bats_server.settings.values import account_caps

_SESSIONS_LOOKED_AT = 200


@click.command("add", cls=Command)
@click.argument("words", nargs=-1, required=True, metavar="[NAME] LIMITS...")
@click.option("--today", is_flag=True, help="Add to today's cap instead.")
@account_option
@setting_options("db")
def command(words: tuple[str, ...], today: bool, account: str | None, **flags: object) -> None:
    """Add to a session's limits. With no name, add to the one run that is live."""
    is_named = len(words) > 1 and ("=" not in words[0] or _is_no_limit(words[0]))
    name, amounts = words[0] if is_named else "", _parse(words[is_named:])
    run = None if flags["db"] else _surrounding_run()
    flags = {"db": run.db} if run else flags
    with existing_ledger(flags, creates=today) as ledger:
        if today:
            owner = admin.find_session(ledger, name, account).account if name else account or LOCAL_ACCOUNT
            print(printable(_add_to_today(ledger, owner, amounts, flags, run)))
            return
        name = name or (run.session if run else "")
        session = (
            admin.find_session(ledger, name, account) if name else _the_live_run(ledger, account, amounts)
        )
        print(printable(f"{session.name}: {describe_use(admin.top_up(ledger, session, amounts))}"))


def _is_no_limit(word: str) -> bool:
    with suppress(ValueError):
        return not parse_limits(word)
    return True


def _parse(words: tuple[str, ...]) -> Limits:
    try:
        if not (amounts := parse_limits(",".join(words))):
            raise ValueError(f"{' '.join(words)!r} adds nothing; write it like search=10")
    except ValueError as error:
        raise ConfigError(str(error)) from None
    return amounts


def _surrounding_run() -> ParentRun | None:
    """Return the run that this command was typed inside, whose ledger may not be the usual one."""
    with suppress(ConfigError):
        return find_parent_run()
    return None


def _the_live_run(ledger: Ledger, account: str | None, amounts: Limits) -> Session:
    recent = [session for session, _ in admin.recent_sessions(ledger, _SESSIONS_LOOKED_AT, account)]
    live = list(filter(LiveRuns(default_home()).has, recent))
    if len(live) == 1:
        return live[0]
    problem = (
        f"{len(live)} runs are live ({', '.join(each.name for each in live)})" if live else "no run is live"
    )
    if not recent:
        raise ConfigError(f"{problem}, and there is no session to name")
    latest = (live or recent)[0]
    example = sessions_command(latest.account, "add", latest.name, format_limits(amounts))
    raise ConfigError(f"{problem}, so name the session, as in `{example}`")


def _add_to_today(
    ledger: Ledger, account: str, amounts: Limits, flags: Mapping[str, object], run: ParentRun | None
) -> str:
    try:
        account_caps(format_limits(amounts), {})
    except ValueError as error:
        raise ConfigError(f"--today: {error}") from None
    admin.top_up_today(ledger, account, amounts)
    caps = Standing.of(ledger, flags, account).caps
    daily = tuple(cap for cap in caps.gauges if cap.period == "daily")
    if run:
        use = admin.account_use(ledger, account)["daily"]
        daily = gauges_of(admin.daily_cap_today(ledger, account, run.daily), use, "daily")
    outcome = f"Added {format_limits(amounts)} until midnight UTC. Today: {describe_use(Budget(daily))}."
    if uncapped := sorted(amounts.keys() - {cap.key for cap in daily}):
        return f"{outcome} No daily cap on {uncapped[0]} is known here, so that may change nothing."
    return outcome
