"""`bats-mcp proxy`."""

from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import click

from bats_clients.cli.options import setting_options
from bats_policies.limits import TOTAL
from bats_server.errors import ConfigError
from bats_server.settings import Settings, load_settings
from bats_server.settings.fields import HTTP_SETTINGS, LEDGER_SETTINGS, PROXY_SETTINGS
from bats_server.settings.joining import find_invitation


@click.command("proxy", context_settings={"allow_interspersed_args": False})
@click.option("--url", metavar="URL", help="An upstream served over streamable HTTP.")
@click.option("--servers", type=Path, metavar="FILE", help="An mcpServers JSON file. They share one budget.")
@setting_options(*LEDGER_SETTINGS, *PROXY_SETTINGS, "model_prices", "prompts", *HTTP_SETTINGS)
@click.argument("upstream", nargs=-1, metavar="[-- COMMAND...]")
def command(url: str | None, servers: Path | None, upstream: tuple[str, ...], **flags: object) -> None:
    """Put a budget (default total=100) on any other MCP server."""
    settings = load_settings(flags, Settings(budget={TOTAL: 100}), section="proxy")
    if invitation := find_invitation():
        settings = invitation.laid_over(settings)
    if sum(map(bool, (url, servers, upstream))) != 1:
        raise ConfigError("give exactly one of `-- COMMAND`, --url URL and --servers FILE")

    from bats_server.proxy.app import build_proxy
    from bats_server.proxy.targets import Target, read_targets
    from bats_server.transports import serve

    if servers:
        targets = read_targets(servers)
    elif url:
        targets = [Target(name=urlsplit(url).hostname or "--url", url=url).checked()]
    else:
        targets = [
            Target(name=Path(upstream[0]).name, command=upstream[0], args=list(upstream[1:])).checked()
        ]
    # Legacy callers need a transport session for notifications and questions. Replicas cannot share one.
    is_alone = settings.workers == 1 and "://" not in settings.ledger_location
    serve(partial(build_proxy, targets), settings, stateful=is_alone)
