"""Progress notifications, which keep a host from giving up on a slow call."""

import itertools
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio

from bats_server.errors import root_cause
from bats_server.metering.caller import Context

T = TypeVar("T")

_SECONDS_BETWEEN = 5


async def with_progress(context: Context, work: Callable[[], Awaitable[T]]) -> T:
    async def beat() -> None:
        for seconds in itertools.count(_SECONDS_BETWEEN, _SECONDS_BETWEEN):
            await anyio.sleep(_SECONDS_BETWEEN)
            await context.session.report_progress(seconds, message=f"Still working after {seconds} s")

    await context.session.report_progress(0, message="Started")
    try:
        async with anyio.create_task_group() as group:
            group.start_soon(beat)
            result = await work()
            group.cancel_scope.cancel()
    except ExceptionGroup as errors:
        raise root_cause(errors) from None
    return result
