"""The gateway that our Claude Code plugin starts, for as long as that Claude Code runs.

Each line of its input names the conversation to charge from now on, and is answered with a line of
addresses. It ends when its input does, so it cannot outlive Claude Code.
"""

import json
import os
import signal
import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bats_clients.capping import claude_code
from bats_clients.capping.proxy_environment import exempt_with_the_gateway
from bats_clients.capping.run_session import parent_run_of, running
from bats_server.errors import ConfigError
from bats_server.gateway.embedded import EmbeddedGateway
from bats_server.gateway.routing import Route
from bats_server.gateway.vendors import address_in_the_environment
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.settings import Settings
from bats_server.settings.vendors import ANTHROPIC

_HOST = "Claude Code"
_ID_LENGTH = 13
_MOST_LOG_BYTES = 1_000_000


def serve_the_plugin(settings: Settings) -> None:
    if clouds := claude_code.other_clouds(os.environ):
        raise ConfigError(f"{clouds[0]} is set, and requests to that cloud cannot be metered")
    os.environ[ANTHROPIC.address_variables[0]] = upstream = claude_code.upstream_in(os.environ)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Claude Code.
    for name in ("SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGTERM), lambda *_: sys.exit())
    gateway, routes = (
        EmbeddedGateway(),
        {ANTHROPIC.name: Route(ANTHROPIC, address_in_the_environment(ANTHROPIC))},
    )
    with (
        TemporaryDirectory(prefix="bats-run-") as folder,
        closing(open_database(settings.ledger_location)) as database,
        ExitStack() as current,
        gateway.serving(settings, routes),
    ):
        ledger, parent_run = (
            Ledger(database, keeps_text=not settings.no_text),
            Path(folder, "invitation.json"),
        )
        parent_run_of(settings).write(parent_run)
        address = f"{gateway.url}/{ANTHROPIC.name}"
        addresses = {
            "gateway": address,
            "route": f"{address} {upstream}",
            "no_proxy": ",".join(exempt_with_the_gateway()),
            "screen": gateway.screen_url,
            "invitation": str(parent_run),
        }
        for line in sys.stdin:
            own = replace(settings, session=settings.session or f"claude-{line.strip()[:_ID_LENGTH]}")
            current.close()
            current.enter_context(running(own, ledger, _HOST, "claude", keep_if_unused=False))
            gateway.switch_to(own.session)
            print(json.dumps(addresses), flush=True)
            _log_to_a_file(claude_code.own_folder(settings.home) / "gateway.log")


def _log_to_a_file(path: Path) -> None:
    """Send stderr there. The plugin reads it only while it waits, and a full pipe would stop us."""
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        mode = "wb" if path.exists() and path.stat().st_size > _MOST_LOG_BYTES else "ab"
        with path.open(mode) as log:
            os.dup2(log.fileno(), sys.stderr.fileno())
