"""Puts a budget on other MCP servers, and otherwise stays out of their way."""
