"""How to start this installation's own server."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from bats_policies.limits import OFF, parse_pairs
from bats_server.settings.fields import SPECS, flag_of
from bats_server.settings.sources import is_a_path
from bats_server.settings.values import switch

# -P keeps the working folder, which a host chooses, off the import path.
COMMAND = (sys.executable, "-P", "-m", "bats_clients")

Flags = dict[str, list[str]]
"""Settings as they would be typed. A table can be given several times."""


def portable(given: Mapping[str, object]) -> Flags:
    """Convert settings that `load_settings` has accepted to flags that mean the same from any folder."""
    flags: Flags = {}
    for name, value in given.items():
        values = value if isinstance(value, tuple) and SPECS[name].is_table else (value,)
        if typed := [_format_value(name, each) for each in values if each not in (None, ())]:
            flags[name] = typed
    return flags


def flags_from_variables(names: Iterable[str]) -> Flags:
    return portable({name: os.environ.get(f"BATS_{name.upper()}", "").strip() or None for name in names})


def as_given(flags: Flags) -> dict[str, object]:
    """Convert flags back to the form that `load_settings` takes."""
    return {name: tuple(values) if SPECS[name].is_table else values[-1] for name, values in flags.items()}


def as_arguments(flags: Flags) -> list[str]:
    arguments = []
    for name, values in flags.items():
        for value in values:
            is_switch = not SPECS[name].metavar
            arguments += [flag_of(name)] * switch(value) if is_switch else [flag_of(name), value]
    return arguments


def flags_in(arguments: list[str]) -> Flags:
    """Parse command-line arguments, as the inverse of `as_arguments`.

    Words that are no setting are skipped.
    """
    names, words = {flag_of(name): name for name in SPECS}, iter(arguments)
    flags: Flags = {}
    for word in words:
        flag, equals, value = word.partition("=")
        if name := names.get(flag):
            if not equals:
                value = next(words, "") if SPECS[name].metavar else "true"
            flags.setdefault(name, []).append(value)
    return flags


def laid_over(*layers: Flags) -> Flags:
    """Merge flags. A later layer replaces a plain setting, and in a table only the keys that it names."""
    flags: Flags = {}
    for name, values in (each for layer in layers for each in layer.items()):
        flags[name] = _merge_tables(flags.get(name, []) + values) if SPECS[name].is_table else values[-1:]
    return flags


def _merge_tables(tables: list[str]) -> list[str]:
    words: dict[str, None] = {}
    pairs: dict[str, object] = {}
    for table in tables:
        if table.strip().lower() == OFF:
            words, pairs = {OFF: None}, {}
        elif "=" in table:
            pairs |= parse_pairs(table, "KEY=VALUE")
        else:
            words[table] = None
    return [*words, *([_format_value("", pairs)] if pairs else [])]


def _format_value(name: str, value: object) -> str:
    """Write a value as it would be typed, with a path made absolute."""
    if is_a_path(name, value):
        return str(Path(str(value)).expanduser().absolute())
    if isinstance(value, Mapping):
        return ",".join(f"{key}={item}" for key, item in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
