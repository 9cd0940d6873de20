"""What every format is read into."""

from dataclasses import dataclass

from bats_server.errors import BatsError

CORPUS_SCHEME = "corpus://"
NEXT_PAGE = "Next page"


@dataclass(frozen=True)
class Link:
    text: str
    url: str

    @property
    def is_next(self) -> bool:
        return self.text == NEXT_PAGE


@dataclass(frozen=True)
class Document:
    url: str
    title: str
    text: str
    """Markdown. Link targets are kept apart, so that they do not crowd out the evidence."""
    links: tuple[Link, ...] = ()


class UnreadableError(BatsError):
    """There is no text to give. The message says what the thing is, and starts with "it"."""


class NeedsBrowserError(UnreadableError):
    """A bot wall or a script-only shell, which a rendering reader may get past."""
