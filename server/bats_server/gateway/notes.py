"""The places in a conversation where budget notes stand, and the notes that stood there before.

The agent does not know of the notes, so it sends its history without them. Were one left out, the provider
would see a changed prefix: its cache would miss, and it would reject the thinking that it has signed.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from bats_server.gateway.wires.wire import ConversationStep
from bats_server.ledger.notes import Note, StoredNote
from bats_server.ledger.records import digest

LAST_TURN = "LAST"
ANNOUNCEMENT = "ANNOUNCEMENT"
"""The stage of a note that only says how later ones are marked."""
# Small servers number their calls from 0 in every conversation.
_UNIQUE_ID = re.compile(r"[\w-]{20,}")


class Place(NamedTuple):
    """A step of a conversation after which a note can stand."""

    anchor: str
    """A digest that names the place alike in every later request."""
    is_unique: bool
    """False if another run with the same prompt would have the same anchor."""
    step: ConversationStep


@dataclass(frozen=True)
class Conversation:
    """The outline of a request's messages: where notes can stand, and how it ends."""

    name: str
    """A digest of how it opens."""
    places: tuple[Place, ...]
    end: Place | None
    """None when the request ends where no note can stand."""
    has_results: bool
    ends_with_results: bool
    model_turns: int

    @property
    def ending(self) -> str:
        """Return a digest of its last words, which a request that extends this one holds further up."""
        return _name_of_words(self.end.step) if self.end else ""

    def extends_one_of(self, endings: Callable[[str], bool]) -> bool:
        """Tell whether a model's turn follows words with which an earlier request ended."""
        earlier = (place for place in reversed(self.places) if place is not self.end)
        return self.model_turns > 0 and any(endings(_name_of_words(place.step)) for place in earlier)

    @classmethod
    def of(cls, steps: Iterable[ConversationStep], continues: str) -> "Conversation":
        steps = list(steps)
        opening = takewhile(lambda step: step.by == "user", steps)
        name = digest(continues + "\0".join(step.name for step in opening))
        places, end, ends_with_results, has_results, model_turns = [], None, False, False, 0
        repeats: dict[tuple[str, str], int] = {}
        for step in steps:
            if step.by == "model":
                end, ends_with_results, model_turns = None, False, model_turns + 1
                continue
            repeat = repeats[step[:2]] = repeats.get(step[:2], 0) + 1
            place = None if step.holder is None else _place_of(step, repeat, name)
            if place:
                places.append(place)
            if step.by == "tool":
                end, ends_with_results, has_results = place, True, True
            elif not ends_with_results:  # Hosts add reminders after the results.
                end = place
        return cls(name, tuple(places), end, has_results, ends_with_results, model_turns)


def _name_of_words(step: ConversationStep) -> str:
    """Name a message by its first line, since some agents add a reminder only while it is the last."""
    return digest(step.name.strip().partition("\n")[0])


def _place_of(step: ConversationStep, repeat: int, conversation: str) -> Place:
    is_unique = step.by == "tool" and _UNIQUE_ID.fullmatch(step.name) is not None
    return Place(
        digest(f"{'' if is_unique else conversation} {step.by} {repeat} {step.name}"), is_unique, step
    )


@dataclass(frozen=True)
class EarlierNotes:
    """The notes that one session replays in a conversation."""

    replayed: tuple[tuple[Place, Note], ...]
    at_the_end: Note | None
    """The note of an earlier try at this request. Nothing was signed after it, so it is decided afresh."""
    to_claim: Mapping[str, Note]
    """What the session should store under its own name, so that no other run's later note can replace it."""

    @classmethod
    def choose(
        cls, conversation: Conversation, stored: Iterable[StoredNote], session_id: int
    ) -> "EarlierNotes":
        """Take the session's own notes, and elsewhere those of the session that it most likely resumes."""
        at_anchor = defaultdict(list)
        for each in stored:
            at_anchor[each.anchor].append(each)
        last_unique_place = {
            each.session_id: number
            for number, place in enumerate(conversation.places)
            if place.is_unique
            for each in at_anchor.get(place.anchor, ())
        }

        def rank(each: StoredNote) -> tuple[bool, int, int]:
            return each.session_id == session_id, last_unique_place.get(each.session_id, -1), each.at

        replayed, at_the_end, to_claim = [], None, {}
        for place in conversation.places:
            if place.is_unique and place.anchor not in at_anchor:
                continue
            best = max(at_anchor[place.anchor], key=rank, default=None)
            note, is_end = best.note if best else Note(), place is conversation.end
            if not place.is_unique and not (best and best.session_id == session_id):
                note = to_claim[place.anchor] = Note() if is_end else note
            if note.text and is_end:
                at_the_end = note
            elif note.text:
                replayed.append((place, note))
        return cls(tuple(replayed), at_the_end, to_claim)
