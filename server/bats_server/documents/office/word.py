"""Word documents. They are turned into HTML, so that one renderer writes tables, scripts and links."""

from collections.abc import Iterator
from html import escape

from bats_server.documents.document import Document
from bats_server.documents.html import formulas
from bats_server.documents.html.lists import integer
from bats_server.documents.html.parsing import Element
from bats_server.documents.html.writing import whole_document
from bats_server.documents.office.equations import to_tex
from bats_server.documents.office.numbering import Numbering, value
from bats_server.documents.office.package import Package, has_part_under, opened

_SIGNS = {"tab": " ", "br": "<br>", "cr": "<br>", "noBreakHyphen": "-"}
_SCRIPTS = {"superscript": "sup", "subscript": "sub"}
_NOTES = {"footnotes": "", "endnotes": "e", "comments": "c"}
_REFERENCES = {"footnoteReference": "", "endnoteReference": "e", "commentReference": "c"}
# Deleted text, settings, and the second copy of a drawing that is there for old programs.
_NOT_TEXT = ("del", "moveFrom", "pPr", "rPr", "sdtPr", "instrText", "Fallback", "rt")
_DEEPEST_STYLE = 10


def recognises(data: bytes) -> bool:
    return has_part_under(data, "word/")


def read(data: bytes, url: str) -> Document:
    with opened(data, "a Word document") as package:
        title, author, date = package.properties()
        markup = _Converter(package).markup()
    return whole_document([markup], Document(url, title, "", author=author, date=date))


class _Converter:
    """Turns one Word document into HTML: the body, then notes and comments, then headers and footers."""

    def __init__(self, package: Package) -> None:
        self._package = package
        self._main = package.main_part("word/document.xml")
        self._related = self._links = package.relationships(self._main)
        self._styles = {each.get("styleId"): each for each in package.xml_if_any("word/styles.xml")}
        self._numbering = Numbering(package.xml_if_any("word/numbering.xml"))
        self._note_labels: dict[tuple[str, str], str] = {}

    def markup(self) -> str:
        body = self._convert_children(self._package.xml(self._main))
        notes = "".join(self._notes())
        margins = dict.fromkeys(
            self._convert_children(part) for kind in ("header", "footer") for part in self._parts(kind)
        )
        return f"{body}{notes}{''.join(margins)}"

    def _parts(self, kind: str) -> Iterator[Element]:
        for related in self._related.values():
            if related.kind == kind:
                self._links = self._package.relationships(related.target)
                yield self._package.xml_if_any(related.target)

    def _notes(self) -> Iterator[str]:
        for kind, series in _NOTES.items():
            for note in (note for part in self._parts(kind) for note in part):
                if label := self._note_labels.get((series, note.get("id", ""))):
                    author = f"Comment by {escape(note.get('author', ''))}: " if kind == "comments" else ""
                    yield self._convert_children(note).replace("<p>", f"<p>{label} {author}", 1)

    def _convert_children(self, element: Element) -> str:
        return "".join(map(self._convert, element))

    def _convert(self, element: Element) -> str:
        tag = str(element.tag)
        if tag in _NOT_TEXT:
            return ""
        if tag in _REFERENCES:
            return self._note_label(_REFERENCES[tag], element.get("id", ""))
        match tag:
            case "t":
                return escape(element.text or "")
            case "p":
                return self._paragraph(element)
            case "r":
                return self._run(element)
            case "tbl":
                return self._table(element)
            case "hyperlink" if link := self._links.get(element.get("r-id", "")):
                return f'<a href="{escape(link.target)}">{self._convert_children(element)}</a>'
            case "oMath":
                return escape(formulas.tex(to_tex(element)))
            case "docPr":
                return f'<img alt="{escape(element.get("descr", ""))}">'
        return _SIGNS.get(tag) or self._convert_children(element)

    def _note_label(self, series: str, note_id: str) -> str:
        number = sum(each == series for each, _ in self._note_labels) + 1
        return self._note_labels.setdefault((series, note_id), f"[{series}{number}]")

    def _paragraph(self, paragraph: Element) -> str:
        depth = min(integer(self._setting(paragraph, "numPr/ilvl"), 0), 8)
        label = self._numbering.next_label(self._setting(paragraph, "numPr/numId"), depth)
        text = self._convert_children(paragraph)
        if level := self._heading_level(paragraph):
            return f"<h{level}>{escape(label)} {text}</h{level}>"
        return f"<p>{escape(label)} {text}</p>" if label and text else f"<p>{text}</p>"

    def _heading_level(self, paragraph: Element) -> int:
        name = value(self._styles.get(value(paragraph, "pPr/pStyle")), "name") or value(
            paragraph, "pPr/pStyle"
        )
        if name.lower() == "title":
            return 1
        outline = integer(self._setting(paragraph, "outlineLvl"), 9) + 1
        level = integer(name[len("heading") :], outline) if name.lower().startswith("heading") else outline
        return min(level, 6) if 0 < level < 10 else 0

    def _setting(self, paragraph: Element, path: str) -> str:
        """Return a paragraph's own property, or else the one that it inherits from its style."""
        holder, style_id = paragraph, value(paragraph, "pPr/pStyle")
        for _ in range(_DEEPEST_STYLE):
            if (found := value(holder, f"pPr/{path}")) or style_id not in self._styles:
                return found
            holder = self._styles[style_id]
            style_id = value(holder, "basedOn")
        return ""

    def _run(self, run: Element) -> str:
        if _is_on(run, "rPr/vanish"):
            return ""
        text, style = self._convert_children(run), self._styles.get(value(run, "rPr/rStyle"))
        if script := _SCRIPTS.get(value(run, "rPr/vertAlign") or value(style, "rPr/vertAlign")):
            text = f"<{script}>{text}</{script}>"
        return f"<s>{text}</s>" if _is_on(run, "rPr/strike") else text

    def _table(self, table: Element) -> str:
        rows, above = [], dict[int, str]()
        for row in _own(table, "tr"):
            column = min(integer(value(row, "trPr/gridBefore"), 0), 63)
            cells = ["<td></td>"] * column
            for cell in _own(row, "tc"):
                width = integer(value(cell, "tcPr/gridSpan"), 1)
                continues = cell.find("tcPr/vMerge") is not None and value(cell, "tcPr/vMerge") != "restart"
                above[column] = above.get(column, "") if continues else self._convert_children(cell)
                cells.append(f'<td colspan="{width}">{above[column]}</td>')
                column += width
            rows.append(f"<tr>{''.join(cells)}</tr>")
        return f'<table role="table">{"".join(rows)}</table>'


def _is_on(element: Element, path: str) -> bool:
    return element.find(path) is not None and value(element, path) not in ("0", "false", "off")


def _own(holder: Element, tag: str) -> Iterator[Element]:
    """Yield a table's own rows, or a row's own cells, even where forms wrap them in content controls."""
    for child in holder:
        if child.tag == tag:
            yield child
        elif child.tag in ("sdt", "sdtContent", "customXml"):
            yield from _own(child, tag)
