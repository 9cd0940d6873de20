"""The reference client. It reaches every tool through MCP; `loop.py` is the algorithm."""
