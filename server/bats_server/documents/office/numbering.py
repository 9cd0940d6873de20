"""The numbers that Word puts before paragraphs. They are not in the text, yet contracts cite them."""

import re
from collections import defaultdict

from bats_server.documents.html.lists import integer, numeral
from bats_server.documents.html.parsing import Element

_STYLES = {"lowerLetter": "a", "upperLetter": "A", "lowerRoman": "i", "upperRoman": "I"}
_PLACEHOLDER = re.compile(r"%([1-9])")
BULLET = "-"


def value(element: Element | None, path: str) -> str:
    """Return the `val` attribute of the element at `path`, or "" if there is none."""
    found = None if element is None else element.find(path)
    return "" if found is None else found.get("val", "")


class Numbering:
    """A document's list definitions, and the count that each list has reached."""

    def __init__(self, definitions: Element) -> None:
        self._schemes = {each.get("abstractNumId"): each for each in definitions.iter("abstractNum")}
        self._lists = {each.get("numId"): each for each in definitions.iter("num")}
        self._counts: dict[str, dict[int, int]] = defaultdict(dict)
        self._started: set[tuple[str, int]] = set()

    def next_label(self, list_id: str, depth: int) -> str:
        """Count one more paragraph in a list, and return its number or bullet, or "" if it has none."""
        instance = self._lists.get(list_id)
        if instance is None or (level := self._level(instance, depth)) is None:
            return ""
        if value(level, "numFmt") == "bullet":
            return BULLET
        # Lists of one scheme count on from each other, unless one says where it starts.
        counts = self._counts[value(instance, "abstractNumId")]
        restart = value(instance, f"lvlOverride[@ilvl='{depth}']/startOverride")
        if restart and (list_id, depth) not in self._started:
            counts[depth] = integer(restart, 1)
        else:
            counts[depth] = counts[depth] + 1 if depth in counts else integer(value(level, "start"), 1)
        self._started.add((list_id, depth))
        for deeper in [each for each in counts if each > depth]:
            del counts[deeper]
        return _PLACEHOLDER.sub(
            lambda placeholder: self._written(instance, int(placeholder[1]) - 1), value(level, "lvlText")
        )

    def _written(self, instance: Element, depth: int) -> str:
        level, counts = self._level(instance, depth), self._counts[value(instance, "abstractNumId")]
        number = counts.setdefault(depth, integer(value(level, "start"), 1))
        return numeral(number, _STYLES.get(value(level, "numFmt"), "1"))

    def _level(self, instance: Element, depth: int) -> Element | None:
        own = instance.find(f"lvlOverride/lvl[@ilvl='{depth}']")
        scheme = self._schemes.get(value(instance, "abstractNumId"))
        return own if own is not None or scheme is None else scheme.find(f"lvl[@ilvl='{depth}']")
