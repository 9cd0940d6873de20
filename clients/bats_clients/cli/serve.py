"""`bats-mcp serve`."""

import anyio
import click

from bats_clients.cli.options import setting_options
from bats_server.settings import load_settings
from bats_server.settings.fields import SPECS


@click.command("serve")
@click.option("--for-client", is_flag=True, hidden=True)
@setting_options(*SPECS)
def command(for_client: bool, **flags: object) -> None:
    """Run the MCP server, over stdio unless --http is given."""
    settings = load_settings(flags)
    if for_client:
        settings = settings.for_a_client()

    from bats_server.app import build_server
    from bats_server.transports import serve_http, serve_stdio

    async def serve() -> None:
        server = build_server(settings)
        await (serve_http(server, settings.http) if settings.http else serve_stdio(server))

    anyio.run(serve)
