"""Ctrl-C as a request to wrap up."""

import asyncio
import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager

import anyio

logger = logging.getLogger(__name__)

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def cancelled_by_ctrl_c() -> Iterator[anyio.CancelScope]:
    """Yield a scope, for the caller to enter, that SIGINT or SIGTERM cancels. A second one acts as usual."""
    scope, loop = anyio.CancelScope(), asyncio.get_running_loop()
    before = {number: signal.getsignal(number) for number in _SIGNALS}

    def cancel(number: int, _: object) -> None:
        signal.signal(number, before[signal.Signals(number)])
        loop.call_soon_threadsafe(stop)

    def stop() -> None:
        logger.warning("stopping once any search or page under way is in; Ctrl-C again stops at once")
        scope.cancel()

    for number in _SIGNALS:
        signal.signal(number, cancel)
    try:
        yield scope
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
