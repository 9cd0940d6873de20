"""Logs in to a protected upstream with OAuth. The tokens stay in the home, readable by its owner alone."""

import os
import shlex
import sys
import webbrowser
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import httpx2

LOGIN_SECONDS = 300
_SIGNS_OF_A_SCREEN = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")


@dataclass(frozen=True)
class Logins:
    """The folder of stored OAuth tokens, and whether a new login is possible."""

    folder: Path
    can_ask: bool
    """Whether a person is there to log in. Stored tokens are used and refreshed either way."""

    def auth_for(self, url: str, on_asking: Callable[[], None]) -> httpx2.Auth:
        from mcp.client.oauth import Challenge, FileOAuthStore, OAuthApp, UserAuth, authorize_in_browser

        async def ask(auth: UserAuth, challenge: Challenge | None) -> None:
            on_asking()
            await authorize_in_browser(auth, challenge, timeout=LOGIN_SECONDS)

        store = FileOAuthStore(self.folder, encryption_key=None)
        app = OAuthApp("bats-mcp", store=store, authorization_handler=ask if self.can_ask else None)
        return app.auth(url, user_id="local")


def has_a_browser() -> bool:
    """Tell whether a browser can be opened.

    Without a screen, `webbrowser` would start a text browser on the host's own terminal.
    """
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, _SIGNS_OF_A_SCREEN)):
        return False
    try:
        webbrowser.get()
    except webbrowser.Error:
        return False
    return True


def how_to_log_in(url: str) -> str:
    command = shlex.join(["bats-mcp", "proxy", "--login", "--url", url if "?" not in url else "URL"])
    return f"run `{command}` in a terminal, or give it an Authorization header in a --servers file"
