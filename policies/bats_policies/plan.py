"""The plan: a question's clues, and a tree of steps in which whatever ran is never lost."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

Number = tuple[int, ...]
"""A step's place in the tree: (1, 2) is the second branch of step 1."""
_WORD_START = re.compile(r"\b(?!the\b|and\b|for\b)\w{3,5}")
_SOME_OVERLAP, _HIGH_OVERLAP = 0.5, 0.75


class Status(StrEnum):
    """How far a step has got."""

    PENDING = "pending"
    DONE = "done"
    FAILED = "failed"
    PARTIAL = "partial"


MARKS = {Status.PENDING: " ", Status.DONE: "x", Status.FAILED: "!", Status.PARTIAL: "~"}


@dataclass(frozen=True)
class Step:
    """One line of a plan's checklist, with the queries and pages that it has used."""

    number: Number
    text: str
    status: Status = Status.PENDING
    queries: int = 0
    urls: int = 0

    @property
    def ran(self) -> bool:
        return self.status is not Status.PENDING or bool(self.queries or self.urls)

    @property
    def id(self) -> str:
        return ".".join(map(str, self.number))

    def render(self) -> str:
        use = f" (Query={self.queries}, URL={self.urls})" if self.queries or self.urls else ""
        return f"{'  ' * (len(self.number) - 1)}- [{MARKS[self.status]}] {self.id} {self.text}{use}"


@dataclass(frozen=True)
class Plan:
    """A question's steps, with its clues: the parts of the question to explore by, and those to verify by."""

    steps: tuple[Step, ...] = ()
    """Sorted by number. The parent of every step is present."""
    exploration: tuple[str, ...] = ()
    verification: tuple[str, ...] = ()

    def render(self) -> str:
        lines = []
        for kind, clues in (("Exploration", self.exploration), ("Verification", self.verification)):
            lines += [f"{kind} clues:", *(f"- {clue}" for clue in clues)] if clues else []
        return "\n".join([*lines, "Steps:", *(step.render() for step in self.steps)])

    def to_json(self) -> dict[str, Any]:
        def branches(parent: Number) -> list[dict[str, Any]]:
            return [
                {"id": s.id, "text": s.text, "status": s.status.value, "queries": s.queries, "urls": s.urls}
                | {"steps": branches(s.number)}
                for s in self.steps
                if s.number[:-1] == parent
            ]

        clues = {"exploration": list(self.exploration), "verification": list(self.verification)}
        return {**clues, "steps": branches(()), "checklist": self.render()}

    def revised(self, revision: "Plan") -> "Plan":
        """Return `revision` with every step that ran put back, and none of those set back to pending."""
        steps = {step.number: step for step in revision.steps}
        counterparts = _match_steps(self.steps, revision.steps)
        moved: dict[Number, Number] = {(): ()}
        for old in self.steps:
            if not any(step.ran and step.number[: len(old.number)] == old.number for step in self.steps):
                continue
            if new := counterparts.get(old.number):
                status = old.status if new.status is Status.PENDING else new.status
                use = max(old.queries, new.queries), max(old.urls, new.urls)
                kept = Step(new.number, new.text, status, *use)
            else:
                place = (*moved[old.number[:-1]], old.number[-1])
                kept = replace(old, number=free_number(steps, place))
            steps[kept.number], moved[old.number] = kept, kept.number
        clues = revision.exploration or self.exploration, revision.verification or self.verification
        return Plan(in_order(steps), *clues)

    def as_a_first_plan(self) -> "Plan":
        """Reset the steps if any has failed. Nothing has been tried yet, so such marks were made up."""
        if all(step.status is not Status.FAILED for step in self.steps):
            return self
        return replace(self, steps=tuple(Step(step.number, step.text) for step in self.steps))

    def abandoned(self, direction: str) -> "Plan":
        """Return the plan after a pivot, with its partial steps failed and `direction` as a failed step."""
        steps = {
            step.number: replace(step, status=Status.FAILED) if step.status is Status.PARTIAL else step
            for step in self.steps
        }
        number = (self.steps[-1].number[0] + 1 if self.steps else 1,)
        return replace(self, steps=in_order(steps | {number: Step(number, direction, Status.FAILED)}))


def free_number(steps: dict[Number, Step], wanted: Number) -> Number:
    """Return `wanted`, or the next sibling number that no step has."""
    while wanted in steps:
        wanted = (*wanted[:-1], wanted[-1] + 1)
    return wanted


def in_order(steps: dict[Number, Step]) -> tuple[Step, ...]:
    return tuple(steps[number] for number in sorted(steps))


def _match_steps(old_steps: Sequence[Step], revision: Sequence[Step]) -> dict[Number, Step]:
    """Match each old step to its step in the revision, and return those by old number.

    Models renumber steps and reword them, and also reuse a number for something else.
    """
    found: dict[Number, Step] = {}
    unclaimed = list(revision)
    signs = [_is_unchanged, _is_renumbered, _is_reworded]
    if len(old_steps) > 1 and [step.number for step in old_steps] == [step.number for step in revision]:
        signs.append(_is_restated)
    for is_the_same in signs:
        for old in (step for step in old_steps if step.number not in found):
            if new := next((step for step in unclaimed if is_the_same(old, step)), None):
                found[old.number] = new
                unclaimed.remove(new)
    return found


def _is_unchanged(old: Step, new: Step) -> bool:
    return new.number == old.number and new.text.casefold().startswith(old.text.casefold())


def _is_renumbered(old: Step, new: Step) -> bool:
    return new.text.casefold() == old.text.casefold()


def _is_reworded(old: Step, new: Step) -> bool:
    shared = _word_overlap(old.text, new.text)
    if new.number != old.number:
        return old.ran and new.ran and shared > _HIGH_OVERLAP
    if old.status is Status.FAILED and new.status is not Status.FAILED:  # It may be the next lead.
        return shared > _HIGH_OVERLAP
    has_the_same_use = (new.queries, new.urls) == (old.queries, old.urls) != (0, 0)
    return shared > _SOME_OVERLAP or (new.ran and (shared > 0 or has_the_same_use))


def _is_restated(old: Step, new: Step) -> bool:
    """Tell whether two steps have the same number and status.

    That is enough to match them in a revision that has the plan's own shape.
    """
    is_alike = (new.number, new.status) == (old.number, old.status)
    return is_alike and bool(_stems(old.text) and _stems(new.text))


def _word_overlap(first: str, second: str) -> float:
    """Return the fraction of the shorter text's words that the other text has too."""
    words, others = _stems(first), _stems(second)
    return len(words & others) / max(min(len(words), len(others)), 1)


def _stems(text: str) -> set[str]:
    """Return the first letters of each word, as a rough stem. Very short words do not count."""
    return set(_WORD_START.findall(text.casefold()))
