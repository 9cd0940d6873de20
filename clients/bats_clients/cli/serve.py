"""`bats-mcp serve`."""

import anyio
import click

from bats_clients.cli.options import setting_options
from bats_server.settings import load_settings
from bats_server.settings.fields import SPECS


@click.command("serve")
@setting_options(*SPECS)
def command(**flags: object) -> None:
    """Run the MCP server, over stdio unless --http is given."""
    settings = load_settings(flags)

    from bats_server.app import build_server
    from bats_server.transports import serve_http, serve_stdio

    async def serve() -> None:
        server = build_server(settings)
        await (serve_http(server, settings.http) if settings.http else serve_stdio(server))

    anyio.run(serve)
