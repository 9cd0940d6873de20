"""The checks of our Claude Code plugin, and of the always-on cap that it gives."""

import shutil

from anyio.to_thread import run_sync

from bats_clients.capping import claude_code
from bats_clients.diagnosis.findings import Check, Passed
from bats_clients.hosts import claude_plugin
from bats_clients.hosts.always_on import describe_the_cap
from bats_server.errors import BatsError, ConfigError


def plugin_checks() -> dict[str, Check]:
    checks: dict[str, Check] = {}
    if shutil.which(claude_code.PROGRAMS[0]):
        checks["plugin"] = _plugin
    if (claude_plugin.installed_folder() / "config.json").exists():
        checks["always-on cap"] = _always_on
    return checks


async def _plugin() -> Passed:
    problem = await run_sync(claude_plugin.why_it_would_not_load)
    if problem and claude_plugin.installed_config():
        raise BatsError(f"the always-on cap cannot work, since {problem}")
    if problem:
        return Passed(
            "`run` caps Claude Code without it", f"there may be no status line or /budget: {problem}"
        )
    return Passed("Claude Code accepts it", "")


async def _always_on() -> Passed:
    config = claude_plugin.installed_config()
    assert config
    again = "run `bats-mcp install claude-code --cap LIMITS` again"
    if not shutil.which(config.command[0]):
        raise ConfigError(f"it starts {config.command[0]}, which is gone; {again}")
    is_stale = not claude_plugin.is_up_to_date(claude_plugin.installed_folder())
    return Passed(
        describe_the_cap(config.settings()), f"its plugin is of another release; {again}" * is_stale
    )
