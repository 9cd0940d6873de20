"""How a server is reached: over stdio, or over HTTP with keys and metrics."""
