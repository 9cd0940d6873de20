"""`bats-mcp proxy`."""

from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import anyio
import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import setting_options
from bats_policies.limits import TOTAL
from bats_server.errors import ConfigError
from bats_server.settings import Settings, load_settings
from bats_server.settings.fields import HTTP_SETTINGS, LEDGER_SETTINGS, PRICE_SETTINGS, PROXY_SETTINGS
from bats_server.settings.parent_run import find_parent_run


@click.command("proxy", cls=Command, context_settings={"allow_interspersed_args": False})
@click.option("--url", metavar="URL", help="An upstream served over HTTP or SSE.")
@click.option("--servers", type=Path, metavar="FILE", help="An mcpServers JSON file. They share one budget.")
@click.option("--login", is_flag=True, help="Log in to the upstreams that ask for it, and exit.")
@setting_options(*LEDGER_SETTINGS, *PROXY_SETTINGS, "top_up", *PRICE_SETTINGS, "prompts", *HTTP_SETTINGS)
@click.argument("upstream", nargs=-1, metavar="[-- COMMAND...]")
def command(
    url: str | None, servers: Path | None, login: bool, upstream: tuple[str, ...], **flags: object
) -> None:
    """Put a budget (default total=100) on any other MCP server."""
    settings = load_settings(flags, Settings(budget={TOTAL: 100}), section="proxy")
    if parent_run := find_parent_run():
        settings = parent_run.apply_to(settings)
    if sum(map(bool, (url, servers, upstream))) != 1:
        raise ConfigError("give exactly one of `-- COMMAND`, --url URL and --servers FILE")

    from bats_server.proxy.app import build_proxy
    from bats_server.proxy.connecting import log_in
    from bats_server.proxy.targets import Target, read_targets
    from bats_server.transports.serving import serve

    if servers:
        targets = read_targets(servers)
    elif url:
        targets = [Target(name=urlsplit(url).hostname or "--url", url=url).checked()]
    else:
        targets = [Target(name=Path(upstream[0]).name, command=upstream[0], args=list(upstream[1:]))]
    if len(targets) == 1:
        targets[0].check_the_command()
    if login:
        if not (remote := [target for target in targets if target.url]):
            raise ConfigError("--login is for a server at a URL; give --url or --servers")
        for target in remote:
            anyio.run(log_in, target, settings.logins_folder)
            click.echo(f"{target.name} can be reached.")
        return
    # Legacy callers need a transport session for notifications and questions. Replicas cannot share one.
    is_alone = settings.workers == 1 and not settings.uses_postgres
    serve(partial(build_proxy, targets), settings, stateful=is_alone)
