"""Our own MCP server: its tools put together, its prompt and its resources."""
