"""Adds this installation's server to the apps that host MCP servers."""
