"""Puts budget notes into a conversation, and puts them back on every later request.

The agent does not know of the notes, so it sends its history without them. Were one left out, the provider
would see a changed prefix: its cache would miss, and it would reject the thinking that it has signed.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import takewhile
from typing import NamedTuple

from bats_server.gateway.wires.wire import Step
from bats_server.ledger.notes import Note
from bats_server.ledger.records import digest

LAST_TURN = "LAST"
# Small servers number their calls from 0 in every conversation.
_UNIQUE_ID = re.compile(r"[\w-]{20,}")


class _Place(NamedTuple):
    anchor: str
    attach: Callable[[str], None]


class Conversation:
    """The places in a request where a note can stand. An anchor names one alike in every later request."""

    def __init__(self, steps: Iterable[Step], continues: str) -> None:
        self._places: list[_Place] = []
        self._end: _Place | None = None
        self._notes: dict[str, Note] = {}
        self.ends_with_results = False
        self.has_results = False
        steps = list(steps)
        opening = takewhile(lambda step: step.by == "user", steps)
        self.name = digest(continues + "\0".join(step.name for step in opening))
        repeats: Counter[tuple[str, str]] = Counter()
        for step in steps:
            repeats[step.by, step.name] += 1
            self._follow(step, repeats[step.by, step.name])

    def _follow(self, step: Step, repeat: int) -> None:
        is_a_result = step.by == "tool"
        scope = "" if is_a_result and _UNIQUE_ID.fullmatch(step.name) else self.name
        place = (
            _Place(digest(f"{scope} {step.by} {repeat} {step.name}"), step.attach) if step.attach else None
        )
        self._places += [place] if place else []
        self.has_results |= is_a_result
        if step.by != "user" or not self.ends_with_results:  # Hosts add reminders after the results.
            self._end, self.ends_with_results = place, is_a_result

    @property
    def anchors(self) -> list[str]:
        return [place.anchor for place in self._places]

    @property
    def end_anchor(self) -> str:
        """Empty when the request ends where no note can stand."""
        return self._end.anchor if self._end else ""

    @property
    def earlier_notes(self) -> list[Note]:
        return [self._notes[a] for a in self.anchors if a in self._notes and a != self.end_anchor]

    @property
    def note_at_the_end(self) -> Note | None:
        """From an earlier try at this same request."""
        return self._notes.get(self.end_anchor)

    def replay(self, notes: Mapping[str, Note]) -> None:
        """All but the one at the end. Nothing has been signed after that one, so it is decided afresh."""
        self._notes = dict(notes)
        for place in self._places:
            if place.anchor in notes and place is not self._end:
                place.attach(notes[place.anchor].text)

    def end_with(self, note: Note) -> None:
        if self._end:
            self._end.attach(note.text)
