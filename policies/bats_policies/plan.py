"""The plan: a question's clues, and a tree of steps in which whatever ran is never lost."""

from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from enum import StrEnum
from typing import Any

Number = tuple[int, ...]
"""A step's place in the tree: (1, 2) is the second branch of step 1."""


class Status(StrEnum):
    PENDING = "pending"
    DONE = "done"
    FAILED = "failed"
    PARTIAL = "partial"


MARKS = {Status.PENDING: " ", Status.DONE: "x", Status.FAILED: "!", Status.PARTIAL: "~"}


@dataclass(frozen=True)
class Step:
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
    steps: tuple[Step, ...] = ()
    """In the order of their numbers. Every step's parent is there."""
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
        """`revision`, with every step that ran put back, and none of them set back to pending."""
        steps = {step.number: step for step in revision.steps}
        unclaimed = dict(steps)
        moved: dict[Number, Number] = {(): ()}
        for old in self.steps:
            if not any(step.ran and step.number[: len(old.number)] == old.number for step in self.steps):
                continue
            if new := _counterpart(old, unclaimed):
                del unclaimed[new.number]
                status = old.status if new.status is Status.PENDING else new.status
                use = max(old.queries, new.queries), max(old.urls, new.urls)
                kept = Step(new.number, new.text, status, *use)
            else:
                place = (*moved[old.number[:-1]], old.number[-1])
                kept = replace(old, number=free_number(steps, place))
            steps[kept.number], moved[old.number] = kept, kept.number
        clues = revision.exploration or self.exploration, revision.verification or self.verification
        return Plan(in_order(steps), *clues)

    def abandoned(self, direction: str) -> "Plan":
        """After a pivot: what was under way has failed, and so has the direction itself."""
        steps = {
            step.number: replace(step, status=Status.FAILED) if step.status is Status.PARTIAL else step
            for step in self.steps
        }
        number = (self.steps[-1].number[0] + 1 if self.steps else 1,)
        return replace(self, steps=in_order(steps | {number: Step(number, direction, Status.FAILED)}))


def free_number(steps: dict[Number, Step], wanted: Number) -> Number:
    while wanted in steps:
        wanted = (*wanted[:-1], wanted[-1] + 1)
    return wanted


def in_order(steps: dict[Number, Step]) -> tuple[Step, ...]:
    return tuple(steps[number] for number in sorted(steps))


def _counterpart(old: Step, candidates: dict[Number, Step]) -> Step | None:
    """Models renumber steps, reword them and append findings. They also reuse a number for something else."""
    before = old.text.casefold()
    for same in sorted(candidates.values(), key=lambda step: step.number != old.number):
        if same.text.casefold() == before:
            return same
    if (step := candidates.get(old.number)) is None:
        return None
    after = step.text.casefold()
    reworded = step.ran and SequenceMatcher(None, before.split(), after.split()).ratio() >= 0.6
    return step if after.startswith(before) or reworded else None
