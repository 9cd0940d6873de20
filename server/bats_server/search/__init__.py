"""Search providers. A new one is a file that defines `PROVIDER`, and a name in `settings/providers.py`."""
