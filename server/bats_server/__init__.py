"""The metered work behind the MCP tools. Nothing in this package is public Python API."""

__version__ = "0.2.0"
