"""EPUB books, chapter by chapter in reading order."""

import re

from bats_server.documents.decoding import decode
from bats_server.documents.document import Document, UnreadableError
from bats_server.documents.html.metadata import day
from bats_server.documents.html.parsing import Element
from bats_server.documents.html.writing import whole_document
from bats_server.documents.office.package import has_part_under, opened, resolve_part

# An HTML parser takes `<title/>` for the start of a title that never ends.
_EMPTY_ELEMENT = re.compile(r"<(?!br\b)([a-z][\w:]*)(\s[^<>]*?)?/>")


def recognises(data: bytes) -> bool:
    return has_part_under(data, "meta-inf/container.xml")


def read(data: bytes, url: str) -> Document:
    with opened(data, "an EPUB book") as package:
        rootfiles = package.xml("META-INF/container.xml").iter("rootfile")
        contents = next((each.get("full-path", "") for each in rootfiles), "")
        book = package.xml(contents)
        parts = {item.get("id"): resolve_part(contents, item.get("href", "")) for item in book.iter("item")}
        chapters = [parts[each.get("idref")] for each in book.iter("itemref")]
        locked = package.xml_if_any("META-INF/encryption.xml").iter("CipherReference")
        if any(resolve_part("", each.get("URI", "")) in chapters for each in locked):
            raise UnreadableError("it is an EPUB book whose text is encrypted")
        present = [chapter for chapter in chapters if package.has(chapter)]
        markup = [_EMPTY_ELEMENT.sub(r"<\1\2></\1>", decode(package.read(chapter))) for chapter in present]
    lacking = len(chapters) - len(present)
    head = Document(
        url,
        next(iter(_values(book, "title")), ""),
        "",
        author=", ".join(_values(book, "creator")),
        date=day(next(iter(_values(book, "date")), "")),
        missing=f"The file lacks {lacking} of the {len(chapters)} parts that it lists." if lacking else "",
    )
    return whole_document(markup, head)


def _values(book: Element, name: str) -> list[str]:
    return [each.text.strip() for each in book.iterfind(f"metadata//{name}") if each.text]
