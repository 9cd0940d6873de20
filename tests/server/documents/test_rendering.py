import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bats_server.documents.formats import read_document
from bats_server.documents.html.writing import to_markdown

URL = "https://example.org/a"
TEX = (
    '<math><semantics><mi>x</mi><annotation encoding="application/x-tex">x^2</annotation></semantics></math>'
)


@pytest.mark.parametrize(
    "markup, expected",
    [
        ("4×10<sup>6</sup> m<sup>3</sup>", "4×10^6 m^3"),
        ("e<sup>x + 1</sup>, x<sup>2</sup>y, 10<sup>−3</sup>", "e^{x + 1}, x^{2}y, 10^−3"),
        ('52<sup><a href="#n">3</a></sup> or 52<sup><a href="#m">[4]</a></sup>', "52[3] or 52[4]"),
        ("the 1<sup>st</sup> Acme<sup>®</sup>", "the 1st Acme®"),
        ("H<sub>2</sub>O at v<sub>max</sub>", "H₂O at v_max"),
        ('on <time datetime="2021-03-04">4 March 2021</time> after', "on 4 March 2021 after"),
        ("<del>$40</del> $30", "~~$40~~ $30"),
        ('<span class="stars">4</span><span class="count">12</span>', "4 12"),
        ('<span class="cap">T</span><span class="rest">ides</span>', "Tides"),
        ('<span style="display:none">000412</span>412', "412"),
        ("one<br>two &amp; har&shy;bour", "one\ntwo & harbour"),
        ('<img alt="Berth 19 at low tide"><img alt="IMG_20.jpg">', "[Image: Berth 19 at low tide]"),
        ('<img alt="Norway"> Norway', "Norway"),
        (f'<span>{TEX}</span><span aria-hidden="true">x2</span>', "$x^2$"),
        (f'<span style="display: none">{TEX}</span><img aria-hidden="true" alt="x^2">', "$x^2$"),
        ('<span class="MathJax">ab</span><script type="math/tex; mode=display">a/b</script>', "$$a/b$$"),
        ("<math><mfrac><mi>a</mi><msqrt><mn>2</mn></msqrt></mfrac></math>", r"$\frac{a}{\sqrt{2}}$"),
        ('<ol start="11"><li>Arle<li value="20">Brim<li>Cole</ol>', "11. Arle\n20. Brim\n21. Cole"),
        ("<ol reversed><li>b<li>a</ol>", "2. b\n1. a"),
        ('<ol type="I" start="4"><li>a<ul><li>b</ul></ol>', "IV. a\n    - b"),
        ("<blockquote><p>a<br>b</p></blockquote>", "> a\n> b"),
        ("<pre><div>def f(x):</div><div>    return x</div></pre>", "```\ndef f(x):\n    return x\n```"),
        ('<pre><span class="lineno">1</span>a\n\n<button>Copy</button>b</pre>', "```\na\n\nb\n```"),
        ('<pre><code class="language-md">```<br>x</code></pre>', "````md\n```\nx\n````"),
        ('<h2>Fees<a href="#fees">¶</a></h2>', "## Fees"),
    ],
)
def test_what_a_page_says_is_written_unchanged(markup, expected):
    assert to_markdown(markup) == expected


@pytest.mark.parametrize(
    "rows, expected",
    [
        ("<tr><th>Languages<td><div><ul><li>Frisian<li>Danish</ul></div>", "| Languages | Frisian, Danish |"),
        ('<tr><th><div>• <a href="/o">Commissioner</a></div><td>Marsh', "| • Commissioner | Marsh |"),
        ('<tr><td>Berth<td><img alt="No"><td><img alt="Yes">', "| Berth | No | Yes |"),
        ('<tr><td>Berth<td><svg aria-label="No"></svg><td><i class="fa-check"></i>', "| Berth | No | ✓ |"),
        ("<tr><td rowspan=2>1990<td>a<td>b<tr><td>c<td>d", "| 1990 | c | d |"),
        ("<tr><td>Berth<td colspan=2>Free", "| Berth | Free | Free |"),
        ("<tr><td>a|b<td>12<br>34<td>", r"| a\|b | 12; 34 |  |"),
        ("<tr><td>Fees<td><table><tr><th>Day<td>4<tr><th>Night<td>9</table>", "| Fees | Day: 4; Night: 9 |"),
    ],
)
def test_every_cell_keeps_its_content_and_its_column(rows, expected):
    assert to_markdown(f"<table><tr><th>A<th>B<th>C{rows}</table>").split("\n")[-1] == expected


def test_a_table_that_lays_the_page_out_is_no_grid():
    assert to_markdown("<table><tr><td>Menu<td><h1>Tides</h1><p>Text</table>") == "Menu\n\n# Tides\n\nText"


def test_wrappers_that_are_never_closed_lose_nothing():
    document = read_document(f"<html>{'<div><font>' * 3000}deep<p>after".encode(), URL)
    assert (document.text, document.missing) == ("deep\n\nafter", "")


def test_what_is_nested_past_the_parser_is_said_to_be_missing():
    document = read_document(f"<html><p>before</p>{'<ul><li>' * 3000}deep".encode(), URL)
    assert document.text == "before" and "2048 levels" in document.missing


TAGS = st.sampled_from(
    """div p span a b ul ol li table tr td th caption pre code h1 h2 blockquote nav aside main article footer
    sup sub button label form figure figcaption dl dt dd details summary x-y""".split()
)
ATTRIBUTES = st.sampled_from(["", ' class="related"', ' href="/x"', ' rowspan="2"', ' class="modal" id="a"'])
OPENING, CLOSING = st.builds("<{}{}>".format, TAGS, ATTRIBUTES), TAGS.map("</{}>".format)


@given(st.lists(st.one_of(OPENING, CLOSING, st.none()), max_size=60))
def test_no_word_of_any_markup_is_lost(pieces):
    markup = "<html><body>word " + "".join(piece or f" w{n}w " for n, piece in enumerate(pieces))
    document = read_document(markup.encode(), URL)
    assert set(re.findall(r"w\d+w", document.text)) == set(re.findall(r"w\d+w", markup))
    assert all(0 <= link.offset < len(document.text) for link in document.links)


def test_spans_cannot_make_a_grid_of_any_size():
    shown = to_markdown("<table><tr><th>a<th>b" + '<tr><td rowspan="0" colspan="1000">x<td>y' * 500)
    assert shown.count("y") == 500 and len(shown) < 200_000
