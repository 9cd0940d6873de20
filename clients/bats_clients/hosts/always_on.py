"""`install claude-code --cap`: puts our plugin where a plain `claude` loads it, or takes it away."""

import shutil
from collections.abc import Mapping

from bats_clients.capping.defaults import RUN_FLAGS, RUN_LIMITS
from bats_clients.hosts import claude_plugin
from bats_clients.hosts.claude_plugin import PluginConfig
from bats_clients.processes.launch import flags_from_variables, laid_over, portable
from bats_policies.limits import OFF, format_limits, parse_limits
from bats_server.errors import ConfigError
from bats_server.errors.redaction import without_passwords
from bats_server.settings import Settings, load_settings
from bats_server.settings.checks import check_names
from bats_server.settings.fields import flag_of

HOST = "claude-code"
_CAP_FLAGS = tuple(name for name in RUN_FLAGS if name not in ("budget", "session"))


def change_the_cap(cap: str, flags: Mapping[str, object], *, reset: bool, only_print: bool) -> None:
    if cap.strip().lower() == OFF:
        if only_print or not remove_the_cap():
            print("Nothing was removed.")
        return
    config = _config(cap, flags, reset=reset)
    settings = config.settings()
    check_names(settings, dict.fromkeys(("budget", "daily", "monthly"), RUN_LIMITS))
    if only_print:
        print(without_passwords(config.model_dump_json(indent=2)))
        return
    is_checked = _check_claude_code()
    claude_plugin.install(config)
    print(f"The plugin is in {claude_plugin.installed_folder()}. No settings file was changed.")
    print(f"Caps: {describe_the_cap(settings)}.")
    if any(settings.daily.get(key, limit + 1) <= limit for key, limit in settings.budget.items()):
        print("One conversation can use up the day's cap. `--daily usd=20` or `--daily off` changes that.")
    if not is_checked:
        print("`claude` is not on the PATH, so it was not checked that it can load the plugin.")
    print("Next: restart `claude`, and look for the budget under its prompt. `/budget` shows more.")


def remove_the_cap() -> bool:
    if had_one := claude_plugin.uninstall():
        print(f"The cap is off: {claude_plugin.installed_folder()} is deleted. Restart `claude`.")
    return had_one


def describe_the_cap(settings: Settings) -> str:
    caps = {"conversation": settings.budget, "day": settings.daily, "month": settings.monthly}
    return "; ".join(f"each {period} {format_limits(limits)}" for period, limits in caps.items() if limits)


def _config(cap: str, flags: Mapping[str, object], *, reset: bool) -> PluginConfig:
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    if others := [name for name in given if name not in _CAP_FLAGS]:
        raise ConfigError(f"{flag_of(others[0])} is for the tools, which need an install without --cap")
    try:
        if not parse_limits(cap):
            raise ValueError("it names no limit; write it like usd=5")
    except ValueError as error:
        raise ConfigError(f"--cap: {error}") from None
    home = load_settings(given).home
    earlier = None if reset else claude_plugin.installed_config()
    wanted = laid_over(earlier.flags if earlier else {}, flags_from_variables(_CAP_FLAGS), portable(given))
    return PluginConfig(home=home, flags=wanted | {"budget": [OFF, cap]})


def _check_claude_code() -> bool:
    """Refuse a Claude Code that would skip the plugin and run uncapped. Tell whether one was found."""
    if not shutil.which("claude"):
        return False
    if problem := claude_plugin.why_it_would_not_load():
        raise ConfigError(
            f"the plugin was not installed: {problem}. `bats-mcp run -- claude` caps it as it is"
        )
    return True
