"""Our Word and PowerPoint readers against python-docx and python-pptx, which have to be installed.

A file's text is the text runs in its XML: the body, notes, comments, headers, footers, text boxes, diagrams,
charts and tracked insertions. A run has come back if its letters and digits are in a reader's output.
"""

import io
import re
import time
import zipfile
import zlib
from statistics import mean, median
from typing import NamedTuple

from lxml import etree

from bats_server.documents.formats import read_document
from benchmarks.common import report, run

_ROUNDS = 3
_LARGEST_PART_BYTES = 100_000_000
_TEXT_PARTS = re.compile(
    r"word/(?:document|footnotes|endnotes|comments|header|footer)\d*\.xml"
    r"|ppt/(?:slides/slide|notesSlides/notesSlide|comments/comment)\d*\.xml"
    r"|(?:word|ppt)/(?:diagrams/data|charts/chart)\d*\.xml"
)
# Left out: deleted text, the second copy of a drawing that is there for old programs, and slide numbers.
_RUNS = etree.XPath(
    """//*[local-name()="t" or local-name()="text"][not(ancestor::*[
        local-name()="del" or local-name()="moveFrom" or local-name()="Fallback" or @type="slidenum"
    ])]/text()"""
)


class Reading(NamedTuple):
    """One reader's result for one file."""

    found_chars: int
    total_chars: int
    seconds: float | None
    """None if the reader failed."""


def letters(words):
    return re.sub(r"[\W_]+", "", words)


def runs_in(data):
    """Return the letters and digits of each text run, or nothing if the file is not XML in a ZIP file."""
    parser = etree.XMLParser(resolve_entities=False)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [each for each in archive.infolist() if _TEXT_PARTS.fullmatch(each.filename)]
            if any(part.file_size > _LARGEST_PART_BYTES for part in parts):
                return []
            trees = [etree.fromstring(archive.read(part), parser) for part in parts]
    except (zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, EOFError, RuntimeError, ValueError):
        return []
    return [text for tree in trees for each in _RUNS(tree) if (text := letters(each))]


def ours(data):
    return [read_document(data, "https://example.org/file").text]


def cells_of(table):
    return (cell for row in table.rows for cell in row.cells)


def docx_usual(data):
    """Yield the paragraphs and the tables' cells."""
    import docx

    document = docx.Document(io.BytesIO(data))
    yield from (paragraph.text for paragraph in document.paragraphs)
    yield from (cell.text for table in document.tables for cell in cells_of(table))


def docx_thorough(data):
    """Yield nested tables, headers, footers and comments too."""
    import docx

    def texts(holder):
        yield from (paragraph.text for paragraph in holder.paragraphs)
        for table in holder.tables:
            for cell in cells_of(table):
                yield from texts(cell)

    document = docx.Document(io.BytesIO(data))
    names = [f"{page}{edge}" for page in ("", "first_page_", "even_page_") for edge in ("header", "footer")]
    margins = (getattr(section, name) for section in document.sections for name in names)
    for holder in (document, *document.comments, *(m for m in margins if not m.is_linked_to_previous)):
        yield from texts(holder)


def pptx_usual(data):
    """Yield the text of each shape, as the library's quick start does."""
    import pptx

    for slide in pptx.Presentation(io.BytesIO(data)).slides:
        yield from (shape.text_frame.text for shape in slide.shapes if shape.has_text_frame)


def pptx_thorough(data):
    """Yield groups, tables, charts' titles and speaker's notes too."""
    import pptx
    from pptx.shapes.group import GroupShape

    def texts(shapes):
        for shape in shapes:
            if isinstance(shape, GroupShape):
                yield from texts(shape.shapes)
            elif shape.has_text_frame:
                yield shape.text_frame.text
            elif getattr(shape, "has_table", False):
                yield from (cell.text for cell in cells_of(shape.table))
            elif getattr(shape, "has_chart", False) and shape.chart.has_title:
                yield shape.chart.chart_title.text_frame.text

    for slide in pptx.Presentation(io.BytesIO(data)).slides:
        yield from texts(slide.shapes)
        if slide.has_notes_slide:
            yield from texts(slide.notes_slide.shapes)


READERS = {
    "docx": {"ours": ours, "python-docx, usual": docx_usual, "python-docx, thorough": docx_thorough},
    "pptx": {"ours": ours, "python-pptx, usual": pptx_usual, "python-pptx, thorough": pptx_thorough},
}


def measure(reader, data, runs):
    times, total_chars = [], sum(map(len, runs))
    for _ in range(_ROUNDS):
        started = time.process_time()
        try:
            text = "\n".join(reader(data))
        except ImportError:
            raise
        except Exception:
            return Reading(0, total_chars, None)
        times.append(time.process_time() - started)
    shown = letters(text)
    return Reading(sum(len(each) for each in runs if each in shown), total_chars, min(times))


def compare(kind, paths):
    readings = {name: {} for name in READERS[kind]}
    for path in paths:
        if runs := runs_in(data := path.read_bytes()):
            for name, reader in READERS[kind].items():
                readings[name][path] = measure(reader, data, runs)
    report(f"{kind}, files with text", len(readings["ours"]))
    report(f"{kind}, files left out as empty, damaged or locked", len(paths) - len(readings["ours"]))
    read_by_all = [path for path in readings["ours"] if all(r[path].seconds for r in readings.values())]
    if not read_by_all:
        return
    shares = {name: mean(r.found_chars / r.total_chars for r in readings[name].values()) for name in readings}
    for name, by_path in readings.items():
        label, results = f"{kind}, {name}", by_path.values()
        to_match = round(max(shares.values()), 3) if name == "ours" else None
        report(f"{label}, share of a file's text, mean", round(shares[name], 3), at_least=to_match)
        found_chars = sum(each.found_chars for each in results)
        report(f"{label}, share of all text", found_chars / sum(each.total_chars for each in results))
        report(f"{label}, files read whole", sum(each.found_chars == each.total_chars for each in results))
        failed = [path.name for path, each in by_path.items() if each.seconds is None]
        report(f"{label}, files that fail", len(failed))
        print("".join(f"  {each}\n" for each in failed), end="")
        report(f"{label}, median ms", 1000 * median(by_path[path].seconds for path in read_by_all))
        if name != "ours":
            pairs = [(readings["ours"][path].seconds, by_path[path].seconds) for path in read_by_all]
            report(f"{label}, our time over its time, median", median(own / its for own, its in pairs))
            own_seconds, its_seconds = map(sum, zip(*pairs, strict=True))
            report(f"{label}, our time over its time, in all", own_seconds / its_seconds)


async def main(folder):
    for kind in READERS:
        compare(kind, sorted(folder.rglob(f"*.{kind}")))


if __name__ == "__main__":
    run(main, folder="a folder of .docx and .pptx files, at any depth")
