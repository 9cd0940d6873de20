"""`bats-mcp serve`."""

import click

from bats_clients.cli.help import Command
from bats_clients.cli.options import setting_options
from bats_server.face.settings import SERVER_SETTINGS, find_invitation, load_settings


@click.command("serve", cls=Command)
@click.option("--for-client", is_flag=True, hidden=True)
@setting_options(*SERVER_SETTINGS)
def command(for_client: bool, **flags: object) -> None:
    """Run the MCP server, over stdio unless --http is given."""
    settings = load_settings(flags)
    if for_client:
        settings = settings.for_a_client()
    elif invitation := find_invitation():
        settings = invitation.laid_over(settings)
        invitation.bypass_the_gateway()

    from bats_server.face.serving import build_server, serve

    serve(build_server, settings)
