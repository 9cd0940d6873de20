"""Language models. A new provider is a file that defines `connect`, and a name in `registry.py`."""
