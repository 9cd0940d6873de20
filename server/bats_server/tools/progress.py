"""Progress notifications, which keep a host from giving up on a slow call."""

import itertools
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio

from bats_server.errors import root_cause
from bats_server.metering.caller import Context

T = TypeVar("T")

_INTERVAL_SECONDS = 5


async def with_progress(context: Context, work: Callable[[], Awaitable[T]]) -> T:
    """Run `work`, and send the host a progress notification every few seconds until it ends."""

    async def heartbeat() -> None:
        for seconds in itertools.count(_INTERVAL_SECONDS, _INTERVAL_SECONDS):
            await anyio.sleep(_INTERVAL_SECONDS)
            await context.session.report_progress(seconds, message=f"Still working after {seconds} s")

    await context.session.report_progress(0, message="Started")
    try:
        async with anyio.create_task_group() as group:
            group.start_soon(heartbeat)
            result = await work()
            group.cancel_scope.cancel()
    except ExceptionGroup as errors:
        raise root_cause(errors) from None
    return result
