"""The text of a PDF's page in the order in which it is drawn, cut wherever a wide gap parts it."""

import re
from collections.abc import Iterator
from ctypes import c_double
from typing import Any

from pypdfium2 import raw

from bats_server.documents.pdf.columns import JOINED_HYPHEN, Stretch

_LINE = re.compile(rf"[^\r\n{JOINED_HYPHEN}]+{JOINED_HYPHEN}?")
_WORD = re.compile(r"\S+")
_NUMBER_THAT_RUNS_ON = re.compile(r"(?<=\d)[-−–]?\d")
_WIDE_GAP = 1.0
_RAISED = 0.2
"""Both are multiples of the line's height."""


def stretches_of(text_page: Any) -> list[Stretch]:
    page = _Characters(text_page)
    lines = enumerate(_LINE.finditer(page.text))
    return [
        stretch._replace(line=number) for number, line in lines for stretch in page.stretches(*line.span())
    ]


class _Characters:
    """The characters of one page, and their positions as PDFium gives them."""

    def __init__(self, text_page: Any) -> None:
        self._page = text_page
        self._rectangle = raw.FS_RECTF()
        count = text_page.count_chars()
        self.text: str = text_page.get_text_range()
        if len(self.text) != count:  # Then an offset in it is not a character's index.
            codes = (raw.FPDFText_GetUnicode(text_page.raw, index) for index in range(count))
            self.text = "".join(JOINED_HYPHEN if code == 2 else chr(min(code, 0x10FFFF)) for code in codes)

    def stretches(self, start: int, end: int) -> Iterator[Stretch]:
        words = [word.span() for word in _WORD.finditer(self.text, start, end)]
        firsts = [self._box(word_start) for word_start, _ in words]
        lasts = [self._box(word_end - 1) for _, word_end in words]
        opening = 0
        for number, last in enumerate(lasts):
            following = firsts[number + 1] if number + 1 < len(words) else None
            if following is None or abs(following.left - last.right) > _WIDE_GAP * last.height:
                text = self._words(words[opening][0], words[number][1])
                yield firsts[opening]._replace(text=text, right=last.right)
                opening = number + 1

    def _box(self, index: int) -> Stretch:
        box = self._rectangle
        raw.FPDFText_GetLooseCharBox(self._page.raw, index, box)
        return Stretch(self.text[index], box.left, box.right, box.bottom, box.top - box.bottom)

    def _words(self, start: int, end: int) -> str:
        """Return a range of the text, with a caret before each raised number that follows a digit.

        An exponent or a footnote's mark would otherwise change the number before it.
        """
        pieces = []
        for place in (found.start() for found in _NUMBER_THAT_RUNS_ON.finditer(self.text, start + 1, end)):
            if self._is_raised(place):
                pieces += [self.text[start:place], "^"]
                start = place
        words = "".join([*pieces, self.text[start:end]])
        return words.encode("utf-16", "surrogatepass").decode("utf-16", "ignore")

    def _is_raised(self, index: int) -> bool:
        before, own = self._box(index - 1), self._box(index)
        if own.height >= before.height or raw.FPDFText_GetCharAngle(self._page.raw, index) != 0:
            return False
        return (
            own.left > before.left
            and self._baseline(index) - self._baseline(index - 1) > _RAISED * before.height
        )

    def _baseline(self, index: int) -> float:
        x, y = c_double(), c_double()
        raw.FPDFText_GetCharOrigin(self._page.raw, index, x, y)
        return y.value
