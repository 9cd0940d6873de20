"""Writes down everything that a page shows, as blocks of Markdown. It never judges what matters."""

import sys

from bats_server.documents.html import block_elements, inline_elements
from bats_server.documents.html.blocks import Layout
from bats_server.documents.html.parsing import MAX_DEPTH, Element
from bats_server.documents.html.walker import Walker

_FRAMES_PER_LEVEL = 5


def render(root: Element) -> Layout:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + _FRAMES_PER_LEVEL * MAX_DEPTH))
    return Walker(root, block_elements.HANDLERS, inline_elements.HANDLERS).layout()
