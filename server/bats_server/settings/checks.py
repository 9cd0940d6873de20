"""Checks on settings that depend on what the command offers."""

from collections.abc import Collection, Mapping

from bats_server.errors import ConfigError, suggestion
from bats_server.settings.fields import Settings, flag_of


def check_names(settings: Settings, known_by_table: Mapping[str, Collection[str]]) -> None:
    """Raise `ConfigError` for an unknown key in a setting, as a misspelt limit would silently cap nothing."""
    for name, known in known_by_table.items():
        for key in getattr(settings, name):
            if key not in known:
                origin = settings.origins.get(name, flag_of(name))
                raise ConfigError(f"{origin}: {key!r} is unknown; {suggestion(key, known)}")
