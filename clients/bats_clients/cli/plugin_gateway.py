"""`bats-mcp plugin-gateway`, which only our Claude Code plugin runs."""

from pathlib import Path

import click

from bats_clients.capping.plugin_gateway import serve_the_plugin
from bats_clients.hosts.claude_plugin import PluginConfig


@click.command("plugin-gateway", hidden=True)
@click.argument("config", type=Path)
def command(config: Path) -> None:
    """Run a gateway until its input ends."""
    serve_the_plugin(PluginConfig.read(config).settings())
