"""What `bats-mcp demo` shows. It needs no key and no network."""
