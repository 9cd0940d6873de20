"""Building and running our MCP server."""

from bats_server.mcp_server.app import build_server, check_settings
from bats_server.transports.serving import serve

__all__ = ["build_server", "check_settings", "serve"]
