import pytest

from bats_server.documents.document import UnreadableError
from bats_server.documents.formats import read_document
from tests.fakes.documents import FILLER, article, pdf

URL = "https://example.org/a"
SAMPLES = {
    "gbk": "港口办公室每天记录潮汐、货物和维修情况，并在每个季节进行审查。",
    "big5": "港口辦公室每天記錄潮汐、貨物和維修情況，並在每個季節進行審查。",
    "shift_jis": "港の事務所は毎日、潮の満ち引きと貨物と修理について記録しています。",
    "euc_kr": "항구 사무소는 매일 조수와 화물 그리고 수리 상황을 기록합니다. ",
    "cp1251": "Портовая контора каждый день ведёт учёт приливов, грузов и ремонта. ",
    "cp1252": "Das Hafenbüro führt täglich Buch über Gezeiten, „Fracht“ und größere Reparaturen. ",
    "utf-16": "The harbour’s office — 港 — keeps a record of tides and of cargo. ",
    "utf-8": "The harbour’s office — 港 — keeps a record of tides and of cargo. ",
}


@pytest.mark.parametrize("encoding", SAMPLES)
@pytest.mark.parametrize(
    "header, meta", [("{}", ""), ("", "{}"), ("", ""), ("utf-8", ""), ("iso-8859-1", "{}")]
)
def test_any_encoding_is_read_however_it_is_declared(encoding, header, meta):
    page = article(SAMPLES[encoding] * 8, head=meta and f'<meta charset="{encoding}">')
    content_type = f"text/html; charset={header.format(encoding)}" if header else "text/html"
    assert SAMPLES[encoding].strip() in read_document(page.encode(encoding), URL, content_type).text


@pytest.mark.parametrize(
    "body, content_type, expected",
    [
        (b"# Title\r\n\r\na < b", "text/markdown", "# Title\n\na < b"),
        (b'{"city": "K\\u00f6ln", "n": 1.10}', "text/html", '{"city": "Köln", "n": 1.10}'),
        (b'port;tons\nKiel;"1;5"\n', "text/csv", "| port | tons |\n|---|---|\n| Kiel | 1;5 |"),
        (
            b"<rss><channel><item><title>Storm</title><link>/s</link>"
            b"<description>&lt;p&gt;Shut.&lt;/p&gt;</description></item></channel></rss>",
            "text/xml",
            "## Storm\nhttps://example.org/s\nShut.",
        ),
        (pdf("One.", ""), "application/octet-stream", "## Page 1\n\nOne.\n\n## Page 2\n\n(no text)"),
        (b"<p>Only this.</p>", "text/html", "Only this."),
    ],
)
def test_other_formats_become_text(body, content_type, expected):
    assert read_document(body, URL, content_type).text == expected


@pytest.mark.parametrize(
    "body, named",
    [
        (b"\xff\xd8\xff\xe0" + bytes(40), "an image"),
        (b"PK\x03\x04" + bytes(40), "an archive"),
        (bytes(range(256)) * 4, "a binary file"),
        (pdf("", ""), "a scanned PDF"),
        (pdf(*["x"] * 501), "limit of 500"),
        (b"%PDF-1.4\njunk", "damaged"),
        (b"<html><title>Just a moment...</title><body>Checking your browser</body>", "a bot wall"),
        (b"<html><body><noscript>Enable JavaScript</noscript><script>go()</script>", "a script-only shell"),
        (b" \n", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_text_is_named_as_what_it_is(body, named):
    with pytest.raises(UnreadableError, match=named):
        read_document(body, URL, "text/html")


def test_an_article_about_bot_walls_is_not_one():
    page = article(FILLER * 10, "Sites ask: are you a robot?")
    assert "are you a robot" in read_document(page.encode(), URL).text


def test_a_page_that_is_all_links_keeps_them():
    items = "".join(f'<li><a href="/{n}">Report {n}</a></li>' for n in range(30))
    document = read_document(f"<html><body><h1>Index</h1><ul>{items}</ul>".encode(), URL)
    assert "Report 29" in document.text and document.links[-1].url == "https://example.org/29"


def test_markdown_signs_are_not_escaped():
    page = article(FILLER * 3, r"Call tide_table[0] * 2, or <code>a\_b</code>, as the pilots do each spring.")
    assert r"tide_table[0] * 2, or `a\_b`" in read_document(page.encode(), URL).text


def test_a_few_rare_chinese_characters_are_not_taken_for_korean():
    words = "磺臼桂匙" * 8
    assert read_document(words.encode("gbk"), URL).text == words
