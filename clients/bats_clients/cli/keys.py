"""`bats-mcp keys`."""

from collections.abc import Callable
from contextlib import closing

import click

from bats_clients.cli.help import Group
from bats_clients.cli.options import Parsed, existing_ledger, json_option, setting_options
from bats_clients.reports.terminal import print_json, print_table, printable, timestamp
from bats_policies.limits import BROWSE, MEASURES, OFF, SEARCH, Limits, parse_limits
from bats_server.errors import suggestion
from bats_server.ledger import keys
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.settings import load_settings
from bats_server.settings.account import parse_name
from bats_server.settings.values import account_caps, positive

_KNOWN_KEYS = (SEARCH, BROWSE, "plan", "verify", "judge", *MEASURES)
_COLUMNS = ("name", "state", "created_at", "budget", "daily", "monthly", "session", "rate", "operator")


def _as_typed(check: Callable[[str], Limits]) -> Parsed:
    """Limits are stored as they were typed, so that they can be laid over any server's own."""

    def checked(text: str) -> str:
        for key in check(text).keys() - _KNOWN_KEYS:
            hint = suggestion(key, _KNOWN_KEYS)
            click.echo(
                f"bats-mcp: {key!r} will cap only a proxied tool of that name; otherwise {hint}", err=True
            )
        return text

    return Parsed(checked)


_CAPS = _as_typed(lambda text: account_caps(text, {}))


@click.group("keys", cls=Group)
def command() -> None:
    """Add, list and revoke bearer keys. Each key is an account."""


@command.command("add")
@click.argument("name", type=Parsed(parse_name))
@click.option(
    "--budget",
    type=_as_typed(parse_limits),
    metavar="LIMITS",
    default="",
    help="Per session, over the server's.",
)
@click.option("--daily", type=_CAPS, metavar="LIMITS", default="", help="Per UTC day, over the server's.")
@click.option("--monthly", type=_CAPS, metavar="LIMITS", default="", help="Per UTC month, over the server's.")
@click.option(
    "--session", type=Parsed(parse_name), metavar="NAME", help="Pin all of the key's calls to this session."
)
@click.option(
    "--rate",
    type=Parsed(lambda text: 0 if text == OFF else positive(text)),
    metavar="N",
    default="6000",
    show_default=True,
    help="Requests a minute, or off.",
)
@click.option("--operator", is_flag=True, help="Its /metrics cover every account.")
@json_option
@setting_options("db")
def add(
    name: str,
    budget: str,
    daily: str,
    monthly: str,
    session: str | None,
    rate: int,
    operator: bool,
    as_json: bool,
    **flags: object,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    key = keys.Key(name, budget, daily, monthly, session or "", rate, int(operator))
    with closing(open_database(load_settings(flags).ledger_location)) as database:
        secret = keys.add_key(Ledger(database), key)
    click.echo("Send it as `Authorization: Bearer KEY`. It is shown only this once.", err=True)
    if as_json:
        print_json({"name": key.name, "key": secret})
    else:
        print(secret)


@command.command("list")
@json_option
@setting_options("db")
def list_keys(as_json: bool, **flags: object) -> None:
    """List keys and their own limits."""
    with existing_ledger(flags) as ledger:
        rows = [
            (
                *(key.name, "active" if key.revoked_at is None else "revoked", timestamp(key.created_at)),
                *(key.budget, key.daily, key.monthly, key.session, key.rate or OFF, bool(key.is_operator)),
            )
            for key in keys.all_keys(ledger)
        ]
    if as_json:
        print_json([dict(zip(_COLUMNS, row, strict=True)) for row in rows])
    else:
        print_table(_COLUMNS, rows)


@command.command("revoke")
@click.argument("name")
@setting_options("db")
def revoke(name: str, **flags: object) -> None:
    """Stop a key from its next request on. Its account's costs stay in the ledger."""
    with existing_ledger(flags) as ledger:
        keys.revoke_key(ledger, name)
    print(printable(f"{name}: revoked"))
