"""What search and browse share: repeats within a batch, and the account of items that gave nothing."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from bats_server.errors import clip
from bats_server.ledger.entries import Entry, State
from bats_server.metering.spending import Outcome


def without_repeats(entries: Iterable[Entry], identity: Callable[[str], str] = str) -> list[Entry]:
    """Return the batch with each repeated item marked as a duplicate, which is not charged."""
    seen = set()
    batch = []
    for entry in entries:
        if entry.state is State.RESERVED and identity(entry.item) in seen:
            entry = entry.free(State.DUPLICATE, "it repeats an earlier item of this batch")
        seen.add(identity(entry.item))
        batch.append(entry)
    return batch


def describe_misses(outcomes: Sequence[Outcome[Any]]) -> list[str]:
    """Return a line for each item that gave nothing, and one for all those that a limit refused."""
    misses = [outcome.entry for outcome in outcomes if outcome.value is None]
    lines = [
        f'"{clip(entry.item, 120)}" gave nothing ({"charged" if entry.units else "not charged"}): '
        f"{clip(entry.note, 400).rstrip('.')}."
        for entry in misses
        if not entry.blocker
    ]
    if dropped := [f'"{clip(entry.item, 120)}"' for entry in misses if entry.blocker]:
        lines.append(f"Not run (not charged): {', '.join(dropped)}.")
    return lines


def items_json(outcomes: Sequence[Outcome[Any]]) -> list[dict[str, object]]:
    entries = (outcome.entry for outcome in outcomes)
    return [
        {"item": clip(e.item, 2000), "state": e.state.value, "units": e.units, "note": e.note}
        for e in entries
    ]
