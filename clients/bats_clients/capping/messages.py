"""Our own lines on a terminal that the agent may be drawing on."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from logging.handlers import MemoryHandler

from bats_clients.reports.terminal import printable

_MOST_LOG_LINES = 1000
_SECONDS_TO_DRAW_A_REPLY = 1
# Saves the cursor, writes in reverse video on the top row, and puts the cursor back.
_BANNER = "\x1b7\x1b[H\x1b[7m{}\x1b[0m\x1b[K\x1b8"
_LOCAL_FLAGS = 3


def say(text: str) -> None:
    _write(f"bats-mcp: {printable(text)}\n")


def say_at_once(text: str) -> None:
    """Show a line while the agent runs, as a banner if the agent draws its own screen."""
    if not _has_a_raw_terminal():
        say(text)
        return
    timer = threading.Timer(_SECONDS_TO_DRAW_A_REPLY, _show_a_banner, [text])
    timer.daemon = True
    timer.start()


@contextmanager
def log_kept_off_the_screen() -> Iterator[None]:
    """Keep the log's lines back until the agent has gone."""
    root = logging.getLogger()
    if not sys.stderr.isatty() or not root.handlers:
        yield
        return
    handlers = root.handlers
    with closing(MemoryHandler(_MOST_LOG_LINES, logging.CRITICAL + 1, handlers[0])) as waiting:
        root.handlers = [waiting]
        try:
            yield
        finally:
            root.handlers = handlers


def _show_a_banner(text: str) -> None:
    if _has_a_raw_terminal():
        _write(_BANNER.format(f"bats-mcp: {printable(text)}"))
    else:
        say(text)


def _has_a_raw_terminal() -> bool:
    if sys.platform != "win32":
        import termios

        with suppress(termios.error, OSError, ValueError):
            return not termios.tcgetattr(sys.stderr)[_LOCAL_FLAGS] & termios.ICANON
    return False


def _write(text: str) -> None:
    with suppress(OSError):  # The terminal has gone, and the exit status is still the agent's.
        print(text, end="", file=sys.stderr, flush=True)
