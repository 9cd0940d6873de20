"""Time that a piece of work spends in our own queues, which its caller must not pay for."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_NEGLIGIBLE_SECONDS = 1.0


@dataclass
class QueueTime:
    """How long one piece of work has waited in our queues, and whether it was stopped in one."""

    seconds: float = 0.0
    was_cut_short: bool = False
    """Whether the work, or something that it had started, was stopped while in a queue."""
    was_never_sent: bool = False
    """Whether the work itself was stopped while in a queue."""

    @property
    def held_it_up(self) -> bool:
        return self.was_cut_short or self.seconds > _NEGLIGIBLE_SECONDS


_watchers: ContextVar[tuple[QueueTime, ...]] = ContextVar("watchers", default=())


@contextmanager
def watching_queues() -> Iterator[QueueTime]:
    """Yield a `QueueTime` that records all the queueing inside the block, that of child tasks included."""
    token = _watchers.set((*_watchers.get(), waits := QueueTime()))
    try:
        yield waits
    finally:
        _watchers.reset(token)


def waits_so_far() -> QueueTime:
    """Return the record of the innermost `watching_queues` block, or an empty one outside any."""
    return next(reversed(_watchers.get()), QueueTime())


@contextmanager
def queueing() -> Iterator[None]:
    """Count the time inside the block as time spent in a queue."""
    started, has_its_turn = time.monotonic(), False
    try:
        yield
        has_its_turn = True
    finally:
        for waits in _watchers.get():
            waits.seconds += time.monotonic() - started
            waits.was_cut_short = not has_its_turn
        waits_so_far().was_never_sent = not has_its_turn
