"""Reads a plan from the checklist that a model wrote."""

import re

from bats_policies.plan import MARKS, Number, Plan, Status, Step, free_number, in_order

MAX_STEPS = 300
_MAX_LINE_CHARS = 500
_MAX_DEPTH = 6
_STATUSES = {mark: status for status, mark in MARKS.items()} | {"": Status.PENDING, "✓": Status.DONE}
_NUMBER = r"(?:step\s*)?(\d{1,3}(?:\.\d{1,3}){0,5})(?:[.):]\s*|\s+)"
_LINE = re.compile(rf"(\s*)([-*+•]\s*)?(?:{_NUMBER})?(?:\[([ x!~✓]?)\]\s*(?:{_NUMBER})?)?(.*)", re.I)
_HEADING = re.compile(r"[#\s]*(exploration|verification|steps|checklist|plan)(?: clues?)?\s*(?::(.*))?", re.I)
_USE = re.compile(r"\s*\(\s*quer(?:y|ies)\s*=\s*(\d{1,6})(?:\s*,\s*urls?\s*=\s*(\d{1,6}))?\s*\)", re.I)


def parse_checklist(text: str) -> Plan:
    """Return the plan that a checklist describes. Raises `ValueError` when it has no step."""
    clues: dict[str, list[str]] = {"exploration": [], "verification": []}
    steps: dict[Number, Step] = {}
    open_steps: list[tuple[int, Number]] = []
    section = ""
    for line in (line[:_MAX_LINE_CHARS].expandtabs(4) for line in text.replace("**", "").splitlines()):
        if heading := _HEADING.fullmatch(line):
            section, line = heading[1].lower(), f"- {heading[2] or ''}"
        parts = _LINE.fullmatch(line)
        if parts is None or not (words := _USE.sub("", parts[6]).strip()):
            continue
        indent, mark, written = len(parts[1]), parts[4], parts[3] or parts[5]
        if mark is None and section in clues:
            clues[section] += [words] if parts[2] or written else []
        elif (mark is not None or written) and len(steps) < MAX_STEPS:
            open_steps = [(depth, number) for depth, number in open_steps if depth < indent][: _MAX_DEPTH - 1]
            number = _assign_number(written, open_steps[-1][1] if open_steps else (), steps)
            use = map(int, found.groups("0")) if (found := _USE.search(line)) else ()
            steps[number] = Step(number, words, _STATUSES[(mark or "").lower()], *use)
            open_steps.append((indent, number))
    if not steps:
        raise ValueError("it has no steps; write lines like `- [ ] 1.1 what to do`")
    return Plan(in_order(steps), *(tuple(found[:30]) for found in clues.values()))


def _assign_number(written: str | None, indented_under: Number, steps: dict[Number, Step]) -> Number:
    """Return an unused number for a step, from the number that was written and the step's indentation."""
    number = tuple(map(int, written.split("."))) if written else (1,)
    parent = number[:-1] or indented_under
    while parent and parent not in steps:
        parent = parent[:-1]
    return free_number(steps, (*parent, number[-1]))
