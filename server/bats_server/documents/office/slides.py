"""PowerPoint presentations, as a section for each slide, with its tables, charts and speaker's notes."""

from collections.abc import Iterator
from html import escape

from bats_server.documents.document import Document
from bats_server.documents.html import formulas
from bats_server.documents.html.lists import integer, numeral
from bats_server.documents.html.parsing import Element
from bats_server.documents.html.writing import whole_document
from bats_server.documents.office.equations import to_tex
from bats_server.documents.office.package import Package, has_part_under, opened

_TITLES = ("title", "ctrTitle")
_NOT_CONTENT = ("sldNum", "sldImg")
_NUMERALS = {"alphaLc": "a", "alphaUc": "A", "romanLc": "i", "romanUc": "I"}


def recognises(data: bytes) -> bool:
    return has_part_under(data, "ppt/")


def read(data: bytes, url: str) -> Document:
    with opened(data, "a PowerPoint presentation") as package:
        title, author, date = package.properties()
        main = package.main_part("ppt/presentation.xml")
        related = package.relationships(main)
        parts = [
            related[each.get("r-id", "")].target for each in package.xml(main).iterfind("sldIdLst/sldId")
        ]
        slides = [_Slide(package, part).markup(number) for number, part in enumerate(parts, 1)]
    return whole_document(slides, Document(url, title, "", author=author, date=date))


class _Slide:
    """Turns one slide and its speaker's notes into HTML."""

    def __init__(self, package: Package, part: str) -> None:
        self._package = package
        self._root = package.xml(part)
        self._related = package.relationships(part)

    def markup(self, number: int) -> str:
        titles = (shape for shape in self._root.iter("sp") if _role(shape) in _TITLES)
        title = " ".join(self._text(paragraph) for shape in titles for paragraph in shape.iter("p"))
        heading = f"Slide {number}" + (f": {title}" if title.strip() else "")
        parts = (each.target for each in self._related.values() if each.kind == "notesSlide")
        notes = "".join(self._shapes(self._package.xml(part)) for part in parts)
        notes = f"<h3>Speaker's notes</h3>{notes}" if notes else ""
        return f'<h2 id="slide={number}">{heading}</h2>{self._shapes(self._root)}{notes}'

    def _shapes(self, holder: Element) -> str:
        return "".join(map(self._shape, holder))

    def _shape(self, element: Element) -> str:
        related = self._related.get(element.get("r-id") or element.get("r-dm", ""))
        match element.tag:
            case "Fallback":
                return ""
            case "sp" if _role(element) in (*_TITLES, *_NOT_CONTENT):
                return ""
            case "txBody":
                return "".join(self._paragraphs(element))
            case "tbl":
                return _table([[self._cell(cell) for cell in row.iter("tc")] for row in element.iter("tr")])
            case "cNvPr":
                return f'<img alt="{escape(element.get("descr", ""))}">' if element.get("descr") else ""
            case "chart" if related:
                return _chart(self._package.xml(related.target))
            case "relIds" if related:  # A diagram keeps its words in a part of its own.
                return "".join(self._paragraphs(self._package.xml(related.target)))
        return self._shapes(element)

    def _cell(self, cell: Element) -> str:
        if cell.get("hMerge") or cell.get("vMerge"):
            return ""
        spans = f'colspan="{integer(cell.get("gridSpan"), 1)}" rowspan="{integer(cell.get("rowSpan"), 1)}"'
        return f"<td {spans}>{''.join(self._paragraphs(cell))}</td>"

    def _paragraphs(self, body: Element) -> Iterator[str]:
        counts: dict[int, int] = {}
        for paragraph in body.iter("p"):
            if not (text := self._text(paragraph)).strip():
                continue
            depth = max((integer(each.get("lvl"), 0) for each in paragraph.iterfind("pPr")), default=0)
            scheme = paragraph.find("pPr/buAutoNum")
            counts = {level: n for level, n in counts.items() if level < depth + (scheme is not None)}
            if scheme is not None:
                counts[depth] = counts.get(depth, integer(scheme.get("startAt"), 1) - 1) + 1
                text = f"{numeral(counts[depth], _NUMERALS.get(scheme.get('type', '')[:7], '1'))}. {text}"
            yield f"<p>{text}</p>"

    def _text(self, paragraph: Element) -> str:
        return "".join(map(self._run, paragraph))

    def _run(self, run: Element) -> str:
        if run.tag == "br":
            return "<br>"
        if run.tag == "m":
            return escape(formulas.tex(to_tex(run)))
        text = escape(run.findtext("t", ""))
        for style in run.iterfind("rPr"):
            if baseline := integer(style.get("baseline"), 0):
                text = f"<sup>{text}</sup>" if baseline > 0 else f"<sub>{text}</sub>"
            for link in style.iterfind("hlinkClick"):
                if related := self._related.get(link.get("r-id", "")):
                    text = f'<a href="{escape(related.target)}">{text}</a>'
        return text


def _role(shape: Element) -> str:
    placeholder = shape.find("nvSpPr/nvPr/ph")
    return "" if placeholder is None else placeholder.get("type", "")


def _chart(chart: Element) -> str:
    """Return a chart's title and figures as HTML, with a row for each series under its categories."""
    title = "".join(each.text or "" for each in chart.iterfind("chart/title//t"))
    rows: list[list[str]] = []
    for series in chart.iter("ser"):
        if (categories := ["", *_points(series, "cat", "xVal")]) not in rows:
            rows.append(categories)
        rows.append([" ".join(_points(series, "tx")), *_points(series, "val", "yVal")])
    cells = [[f"<td>{escape(cell)}</td>" for cell in row] for row in rows]
    return f"<p>Chart: {escape(title)}</p>{_table(cells)}"


def _points(series: Element, *tags: str) -> list[str]:
    found = {
        integer(point.get("idx"), 0): point.findtext("v", "")
        for holder in series.iterchildren(*tags)
        for point in reversed(list(holder.iter("pt")))
    }
    # A point with no value is left out of the file, and the others must keep their columns.
    return [found.get(index, "") for index in range(min(max(found, default=-1) + 1, 10_000))]


def _table(rows: list[list[str]]) -> str:
    return '<table role="table">' + "".join(f"<tr>{''.join(row)}</tr>" for row in rows) + "</table>"
