import json

import pytest

from tests.fakes.documents import FILLER, article, pdf
from tests.support import call, connect, data, text

RECORDS = [
    {"url": "https://example.org/caf%C3%A9", "title": "Café", "text": "The café was roasting beans by 1904."},
    {"url": "https://example.org/wall", "title": "长城", "text": "长城是中国古代的军事防御工程。"},
    {"url": "https://example.org/tea", "title": "茶", "text": "茶是一种饮料。"},
]


def write_records(path, encoding="utf-8"):
    path.write_bytes(
        "\r\n".join(json.dumps(record, ensure_ascii=False) for record in RECORDS).encode(encoding)
    )
    return path


async def found(client, query):
    return [hit["url"] for hit in data(await call(client, "search", query=[query]))["hits"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gb18030"])
async def test_records_are_searched_and_browsed_with_no_network(encoding, tmp_path, serper):
    async with connect(corpus=write_records(tmp_path / "c.jsonl", encoding)) as client:
        assert await found(client, "CAFE roasted") == ["https://example.org/caf%C3%A9"]
        assert (await found(client, "古代防御工程是什么"))[0] == "https://example.org/wall"
        assert "by 1904" in text(await call(client, "browse", url="example.org/café"))
    assert serper.requests == []


async def test_any_text_is_a_valid_query(tmp_path):
    queries = [
        '"beans',
        "beans AND OR NOT",
        "NEAR(beans",
        "title:beans*",
        "^beans -",
        "beans'; DROP TABLE terms--",
    ]
    async with connect(corpus=write_records(tmp_path / "c.jsonl")) as client:
        for query in queries:
            assert await found(client, query) == ["https://example.org/caf%C3%A9"]
        for query in ['"', "*", "()", "🙂", "\0x", "\u0e47"]:
            assert await found(client, query) == []


async def test_a_folder_is_read_like_the_web_and_followed_as_it_changes(tmp_path):
    folder = tmp_path / "notes"
    folder.mkdir()
    (folder / "a b.MD").write_text("# Otters\n\nOtters hold hands.")
    (folder / "page.html").write_text(
        article(FILLER * 3, 'Walruses haul out, as <a href="paper.pdf">seals</a> do.')
    )
    (folder / "paper.pdf").write_bytes(pdf("Seals dive deep."))
    (folder / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(50))
    async with connect(corpus=folder) as client:
        assert "photo.png" not in text(await call(client, "search", query="otters"))
        assert await found(client, "dive") == ["corpus://paper.pdf"]
        assert "[seals](corpus://paper.pdf)" in text(await call(client, "browse", url="corpus://page.html"))
        assert "hold hands" in text(await call(client, "browse", url="corpus://a b.MD"))
        (folder / "a b.MD").write_text("# Beavers")
        (folder / "page.html").unlink()
        assert await found(client, "otters walruses") == []
        assert await found(client, "beavers") == ["corpus://a%20b.MD"]
        assert "not in the corpus" in text(await call(client, "browse", url="corpus://../home/ledger.db"))


async def test_a_bad_line_is_named_and_the_rest_is_kept(tmp_path):
    (tmp_path / "c.jsonl").write_text('{"URL": "u", "Text": "herons"}\n\n{broken\n')
    async with connect(corpus=tmp_path / "c.jsonl") as client:
        result = await call(client, "search", query="herons")
    assert data(result)["hits"][0]["url"] == "u" and "line 3 is not a JSON object" in text(result)


async def test_records_may_come_as_one_array(tmp_path):
    (tmp_path / "c.jsonl").write_text(json.dumps(RECORDS, indent=1))
    async with connect(corpus=tmp_path / "c.jsonl") as client:
        assert await found(client, "beans") == [RECORDS[0]["url"]]
