"""Each setting is a flag, a `BATS_*` variable and a key in `config.toml`, in that order of precedence."""

from bats_server.settings.fields import Settings
from bats_server.settings.sources import load_settings

__all__ = ["Settings", "load_settings"]
