"""The parts of a ZIP package, within limits."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote

from lxml import etree

from bats_server.documents.document import UnreadableError
from bats_server.documents.html.parsing import Element

MAX_UNPACKED_BYTES = 100_000_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, KeyError, ValueError, EOFError)
_UNSUPPORTED = (NotImplementedError, RuntimeError)


class Relationship(NamedTuple):
    """A reference from one part of a package to another part, or to a URL."""

    kind: str
    target: str
    """The name of a part, or a URL."""


class Package:
    """An open ZIP file whose parts are looked up without regard to case."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._names = {name.lower(): name for name in archive.namelist()}

    @property
    def names(self) -> list[str]:
        return list(self._names)

    def has(self, name: str) -> bool:
        return name.lower() in self._names

    def read(self, name: str) -> bytes:
        return self._archive.read(self._names[name.lower()])

    def xml(self, name: str) -> Element:
        """Parse a part and strip its namespaces, in which alone the strict dialect and the usual one differ.

        An attribute in the relationships namespace gets the prefix `r-`.
        """
        parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
        root = etree.fromstring(self.read(name), parser)
        for element in root.iter(etree.Element):
            element.tag = _local(str(element.tag))
            for key, value in element.items():
                element.set(f"r-{_local(key)}" if "/relationships}" in key else _local(key), value)
        return root

    def xml_if_any(self, name: str) -> Element:
        return self.xml(name) if self.has(name) else etree.Element("nothing")

    def relationships(self, part: str) -> dict[str, Relationship]:
        folder, name = posixpath.split(part)
        found = {}
        for each in self.xml_if_any(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = each.get("Target", "")
            target = target if each.get("TargetMode") == "External" else resolve_part(part, target)
            found[each.get("Id", "")] = Relationship(each.get("Type", "").rpartition("/")[2], target)
        return found

    def main_part(self, usual_name: str) -> str:
        declared = (each.target for each in self.relationships("").values() if each.kind == "officeDocument")
        return next(declared, usual_name)

    def properties(self) -> tuple[str, str, str]:
        """Return the title, the author and the day of creation."""
        core = self.xml_if_any("docProps/core.xml")
        return core.findtext("title", ""), core.findtext("creator", ""), core.findtext("created", "")[:10]


def resolve_part(part: str, href: str) -> str:
    """Return the name of the part that `href` refers to from within `part`."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(part), unquote(href))).lstrip("/")


def has_part_under(data: bytes, prefix: str) -> bool:
    if not data.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return any(name.lower().startswith(prefix) for name in archive.namelist())
    except (*_DAMAGE, *_UNSUPPORTED):
        return False


@contextmanager
def opened(data: bytes, kind: str) -> Iterator[Package]:
    """Open a package, and raise `UnreadableError` if it is too large or proves to be damaged.

    `kind` is for messages, as in "a Word document".
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # A part is never inflated past the size that it declares.
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 10**6} MB"
                raise UnreadableError(f"it is {kind} that unpacks to more than the limit of {limit}")
            yield Package(archive)
    except RecursionError:
        raise
    except (*_DAMAGE, *_UNSUPPORTED):
        raise UnreadableError(f"it is {kind} that is damaged or locked") from None


def _local(name: str) -> str:
    return name.rpartition("}")[2]
