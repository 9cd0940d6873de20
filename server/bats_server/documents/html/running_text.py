"""Asks trafilatura which blocks are the running text of an article.

It is shown an outline of the page: the boxes with their names, and filler in place of each run of text.
That takes a fraction of the time, and nothing that it returns can change a word.
"""

from itertools import groupby

import trafilatura
from lxml import html
from trafilatura.settings import Extractor

from bats_server.documents.html.blocks import Box
from bats_server.documents.html.boilerplate import Signal, Signals, is_named_after_its_heading
from bats_server.documents.html.line import collapse_space
from bats_server.documents.html.selection import Selection

SHORTEST_SENTENCE = 25
_OPTIONS = Extractor(output_format="python", fast=True, comments=False, tables=True)
_TELLING_TAGS = ("article", "main", "section")
_TEXT_TAGS = ("p", "li", "ul", "ol", "dl", "dd", "dt", "blockquote", "pre", "tbody")


def running_text(candidates: Selection, signals: Signals) -> Selection:
    blocks, outline = candidates.blocks, _Outline(signals)
    sentences = [index for index in candidates.indexes if blocks[index].prose >= SHORTEST_SENTENCE]
    runs: list[list[int]] = []
    for holder, indexes in groupby(sentences, key=lambda index: outline.holder_of(blocks[index].box)):
        run = list(indexes)
        paragraph = holder.makeelement("p")
        paragraph.text = f"{len(runs)} " + "x" * sum(blocks[index].prose for index in run)
        outline.append(holder, paragraph)
        runs.append(run)
    if len(runs) < 2:
        return candidates.only(sentences)
    return candidates.only(index for number in _kept_runs(outline.root) for index in runs[number])


def _kept_runs(outline: html.HtmlElement) -> set[int]:
    found = trafilatura.bare_extraction(outline, options=_OPTIONS)
    if found is None or isinstance(found, dict):
        return set()
    return {int(word) for word in " ".join(found.body.itertext()).split() if word.isdigit()}


class _Outline:
    """The reduced copy of a page that trafilatura is shown."""

    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self.root = html.Element("html")
        self._body = html.Element("body")
        self.root.append(self._body)
        self._holders: dict[Box, html.HtmlElement] = {}
        self._parents: dict[html.HtmlElement, html.HtmlElement] = {}

    def holder_of(self, box: Box | None) -> html.HtmlElement:
        """Return the outline's element for the text of a box, creating it if necessary."""
        if box is None or box.tag in ("body", "html"):
            return self._body
        if box not in self._holders:
            holder = outer = self.holder_of(box.parent)
            names = {} if self._signals.has(box, Signal.NOTE) else _names_of(box)
            is_the_same_box = box.parent is not None and (box.parent.start, box.parent.end) == (
                box.start,
                box.end,
            )
            if is_the_same_box and outer.tag == "div" and box.tag not in _TELLING_TAGS:
                _add_names(outer, names)
            elif names or box.tag in _TELLING_TAGS:
                holder = outer.makeelement(box.tag if box.tag in _TELLING_TAGS else "div", names)
                self._parents[holder] = outer
            self._holders[box] = holder
        return self._holders[box]

    def append(self, holder: html.HtmlElement, element: html.HtmlElement) -> None:
        """Add an element to a holder, and the holder to the outline if this is its first.

        Attaching holders this late keeps the outline in the page's order.
        """
        holder.append(element)
        if (parent := self._parents.pop(holder, None)) is not None:
            self.append(parent, holder)


def _add_names(holder: html.HtmlElement, names: dict[str, str]) -> None:
    """Merge a wrapper's names into its holder.

    Pages wrap one thing many times over, and each element of the outline costs time.
    """
    for attribute, name in names.items():
        holder.set(attribute, f"{holder.get(attribute, '')} {name}".strip())


def _names_of(box: Box) -> dict[str, str]:
    if box.tag in _TEXT_TAGS:
        return {}
    names = {
        "class": box.classes,
        "id": "" if box.id and is_named_after_its_heading(box) else box.id,
        "itemprop": box.element.get("itemprop", ""),
    }
    return {attribute: collapse_space(name) for attribute, name in names.items() if name}
