"""`bats-mcp run`: any agent, with its model traffic sent through a gateway of its own."""
