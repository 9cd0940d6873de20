import io
import textwrap
from datetime import date

import openpyxl
import pytest

from bats_server.documents.document import NeedsBrowserError, UnreadableError
from bats_server.documents.formats import read_document
from tests.fakes.documents import FILLER, SCAN, drawn, package, pdf
from tests.support import call, connect, text

SPACES = 'xmlns:w="urn:w" xmlns:r="http://schemas.openxmlformats.org/officeDocument/2006/relationships"'
PROSE = [
    FILLER * 3,
    "A lighthouse was raised on the southern point, after two colliers ran aground. " * 3,
] * 2


def read(data):
    return read_document(data, "https://example.org/file").text


def word(body, **parts):
    named = {f"word/{name}.xml": f"<w:all {SPACES}>{xml}</w:all>" for name, xml in parts.items()}
    related = "".join(f'<R Id="{name}" Type="x/{name}" Target="{name}.xml"/>' for name in parts)
    main = f"<w:document {SPACES}><w:body>{body}</w:body></w:document>"
    return package(
        {"word/document.xml": main, "word/_rels/document.xml.rels": f"<Rs>{related}</Rs>", **named}
    )


def run(words, style=""):
    return f"<w:r><w:rPr>{style}</w:rPr><w:t>{words}</w:t></w:r>"


def test_word_keeps_numbers_exponents_notes_and_tables():
    def clause(depth, words):
        numbered = f'<w:numPr><w:ilvl w:val="{depth}"/><w:numId w:val="1"/></w:numPr>'
        return f"<w:p><w:pPr>{numbered}</w:pPr>{run(words)}</w:p>"

    numbering = """<w:abstractNum w:abstractNumId="0">
        <w:lvl w:ilvl="0"><w:start w:val="7"/><w:lvlText w:val="%1."/></w:lvl>
        <w:lvl w:ilvl="1"><w:numFmt w:val="lowerLetter"/><w:lvlText w:val="%1(%2)"/></w:lvl>
        </w:abstractNum><w:num w:numId="1"><w:abstractNumId w:val="0"/></w:num>"""
    raised = run(6, '<w:vertAlign w:val="superscript"/>')
    body = f"""<w:p><w:pPr><w:pStyle w:val="Heading2"/></w:pPr>{run("Fees &lt;b&gt;")}</w:p>
        {clause(0, "Berths")}{clause(1, "By day")}{clause(0, "Cranes")}
        <w:p>{run(10)}{raised}<w:del>{run("gone")}</w:del>{run(" kg")}<w:footnoteReference w:id="5"/></w:p>
        <w:tbl><w:tr><w:tc><w:p>{run("Day")}</w:p></w:tc><w:tc><w:p>{run(412)}</w:p></w:tc></w:tr></w:tbl>"""
    footnotes = f'<w:footnote w:id="5"><w:p>{run("Net.")}</w:p></w:footnote>'
    assert read(word(body, numbering=numbering, footnotes=footnotes)).split("\n\n") == [
        *("## Fees <b>", "7. Berths", "7(a) By day", "8. Cranes"),
        *("10^6 kg[1]", "| Day | 412 |\n|---|---|", "[1] Net."),
    ]


def test_excel_gives_each_sheet_with_its_units():
    book = openpyxl.Workbook()
    book.active.title = "Fees"
    book.active.append(["Code", "From", "Rise", "Fee"])
    book.active.append([42, date(2021, 3, 4), 0.073, 412.5])
    for column, shown_as in (("A", "00000"), ("C", "0.0%"), ("D", "[$€-407]0.00")):
        book.active[f"{column}2"].number_format = shown_as
    book.create_sheet("Sums").append(["Total", "=SUM(Fees!D2)"])
    book.create_sheet("Spare")
    book.save(saved := io.BytesIO())
    assert read(saved.getvalue()) == (
        "## Fees\n\n| Code | From | Rise | Fee |\n|---|---|---|---|\n| 00042 | 2021-03-04 | 7.3% | €412.5 |"
        "\n\n## Sums\n\n| Total | =SUM(Fees!D2) |\n|---|---|\n\n## Spare\n\n(empty)"
    )


def test_slides_come_in_the_order_of_the_show_with_their_notes():
    def shape(words, role="body"):
        kind = f'<nvSpPr><nvPr><ph type="{role}"/></nvPr></nvSpPr>'
        return f"<sp>{kind}<txBody><p><r><t>{words}</t></r></p></txBody></sp>"

    deck = {
        "ppt/presentation.xml": f'<p {SPACES}><sldIdLst><sldId r:id="b"/><sldId r:id="a"/></sldIdLst></p>',
        "ppt/_rels/presentation.xml.rels": '<Rs><R Id="a" Target="1.xml"/><R Id="b" Target="2.xml"/></Rs>',
        "ppt/1.xml": f"<sld>{shape('Last')}</sld>",
        "ppt/2.xml": f"<sld>{shape('412 crowns')}{shape('Fees', 'title')}</sld>",
        "ppt/_rels/2.xml.rels": '<Rs><R Id="n" Type="x/notesSlide" Target="/ppt/n.xml"/></Rs>',
        "ppt/n.xml": f"<notes>{shape('Pause here')}{shape(2, 'sldNum')}</notes>",
    }
    assert read(package(deck)).split("\n\n") == [
        *("## Slide 1: Fees", "412 crowns", "### Speaker's notes", "Pause here", "## Slide 2", "Last")
    ]


def test_a_book_follows_its_spine():
    book = {
        "META-INF/container.xml": '<c><rootfile full-path="b/book.opf"/></c>',
        "b/book.opf": """<package><metadata><title>Tides</title></metadata><item id="a" href="a%201.xhtml"/>
            <item id="z" href="z.xhtml"/><itemref idref="z"/><itemref idref="a"/></package>""",
        "b/a 1.xhtml": "<html><head><title/></head><body><p>Ebb</p></body></html>",
        "b/z.xhtml": "<html><body><h1>Flood</h1></body></html>",
    }
    document = read_document(package(book), "https://example.org/b")
    assert (document.title, document.text) == ("Tides", "# Flood\n\nEbb")


@pytest.mark.parametrize(
    "parts, named",
    [
        ({"word/document.xml": "<open"}, "a Word document that is damaged"),
        ({"xl/workbook.xml": ""}, "an Excel workbook that is damaged"),
        ({"ppt/big": bytes(101_000_000)}, "limit of 100 MB"),
    ],
    ids=["word", "excel", "bomb"],
)
def test_a_package_that_cannot_be_read_is_named(parts, named):
    with pytest.raises(UnreadableError, match=named):
        read(package(parts))


async def test_a_corpus_reads_office_files(tmp_path):
    (folder := tmp_path / "files").mkdir()
    (folder / "fees.docx").write_bytes(word(f"<w:p>{run('The berth fee is 412 crowns.')}</w:p>"))
    async with connect(corpus=str(folder)) as client:
        assert "412 crowns" in text(await call(client, "search", query="berth fee"))


@pytest.mark.parametrize("count, width", [(2, 45), (3, 30)])
@pytest.mark.parametrize("across", [True, False], ids=["line by line", "column by column"])
def test_columns_come_in_reading_order(count, width, across):
    lines = [
        (40 + column * 540 // count, 700 - 13 * row, line)
        for column in range(count)
        for row, line in enumerate(textwrap.wrap(PROSE[column], width))
    ]
    ordered = sorted(lines, key=lambda line: -line[1]) if across else lines
    title = "A title that is long enough to run right across the gutter between the first two columns"
    shown = read(pdf(drawn((40, 740, title), *ordered)))
    assert shown.split()[3:] == f"{title} {''.join(PROSE[:count])}".split()


def test_the_rows_of_a_table_in_a_pdf_stay_rows():
    cells = ((50, "Harbour dues for vessel class {}"), (320, "Payable at the office, window {}"))
    page = drawn(*((x, 700 - 13 * n, words.format(n)) for n in range(6) for x, words in cells))
    assert "class 3 Payable at the office, window 3" in read(pdf(page))


def test_an_exponent_in_a_pdf_stays_apart_from_its_base():
    assert "10^6" in read(pdf(drawn((50, 700, "10"), (61.2, 704, "6", 7))))


def test_a_scan_with_a_stamp_is_a_scan_and_one_page_of_it_is_marked():
    stamped = [[SCAN, *drawn((50, 20, f"Received by the archive, page {n}"))] for n in (1, 2)]
    with pytest.raises(NeedsBrowserError, match="scanned PDF"):
        read(pdf(*stamped))
    assert read(pdf("A letter.", stamped[0])).endswith("Any text in it was not read.)")
