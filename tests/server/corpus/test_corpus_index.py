"""Building the index of a corpus: its inputs, its changes, crashes, damage, and a server that is behind."""

import gc
import gzip
import json
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import pyarrow as pa
import pytest
from pyarrow import parquet

from bats_clients.processes.launch import COMMAND
from bats_server.corpus import indexing
from bats_server.corpus.folder import Folder
from bats_server.corpus.foreground import bring_up_to_date
from bats_server.settings import load_settings
from tests.fakes.documents import long_text
from tests.support import call, cli, connect, costs, data, eventually, text

ROWS = [
    {"docid": 7, "contents": "---\ntitle: Herons\n---\nHerons wade."},
    {"docid": 8, "contents": "นกกระสาอาศัยอยู่ริมแม่น้ำ"},
]


def lines(rows):
    return "".join(f"{json.dumps(row)}\n" for row in rows)


async def index(corpus):
    summary = await bring_up_to_date(load_settings({"corpus": corpus}), lambda _: None)
    return summary.documents, summary.added, summary.removed


async def hits(client, query):
    return data(await call(client, "search", query=query))["hits"]


@pytest.fixture
def corpus(tmp_path):
    (path := tmp_path / "c.jsonl").write_text(lines(ROWS))
    return path


@pytest.mark.parametrize("name", ["c.jsonl", "c.jsonl.gz", "c.parquet"])
async def test_each_kind_of_record_file_is_read_by_the_usual_column_names(name, corpus):
    corpus.with_name("c.jsonl.gz").write_bytes(gzip.compress(corpus.read_bytes()))
    parquet.write_table(pa.Table.from_pylist(ROWS), corpus.with_name("c.parquet"))
    async with connect(corpus=corpus.with_name(name)) as client:
        assert "Herons wade." in text(await call(client, "browse", url=f"corpus://{name}/7"))
        [heron], [thai] = await hits(client, "wading"), await hits(client, "แม่น้ำ")
    assert (heron["title"], heron["snippet"], thai["url"]) == ("Herons", "Herons wade.", f"corpus://{name}/8")


async def test_only_what_changed_is_indexed(corpus):
    assert await index(corpus) == (2, 2, 0)
    corpus.write_text(lines([*ROWS, {"text": "Egrets."}]))
    assert await index(corpus) == (3, 1, 0)
    corpus.write_text(lines([ROWS[1], {"docid": 7, "text": "Storks."}, {"text": "Egrets."}]))
    assert await index(corpus) == (3, 1, 1)
    assert await index(corpus) == (3, 0, 0)
    async with connect(corpus=corpus) as client:
        assert [each["snippet"] for each in await hits(client, "herons storks")] == ["Storks."]


@pytest.mark.parametrize(("failures", "documents"), [(1, 3), (2, 2)])
async def test_a_file_that_ran_out_of_time_gets_one_more_try(failures, documents, tmp_path, monkeypatch):
    (folder := tmp_path / "notes").mkdir()
    (folder / "c.jsonl").write_text(lines(ROWS))
    (folder / "otters.txt").write_text("Otters hold hands.")
    with monkeypatch.context() as busy_machine:
        busy_machine.setattr("bats_server.documents.workers.SECONDS_PER_DOCUMENT", 0)
        for _ in range(failures):
            assert (await index(folder))[0] == 2
    assert (await index(folder))[0] == documents


async def test_the_bytes_of_a_skipped_file_do_not_wait_for_the_garbage_collector(tmp_path):
    (folder := tmp_path / "notes").mkdir()
    (folder / "otters.txt").write_text("Otters hold hands.")
    await index(folder)  # So that no import is counted below.
    image = b"\x89PNG\r\n\x1a\n" + bytes(4_000_000)
    for n in range(5):
        (folder / f"{n}.png").write_bytes(image)
    gc.disable()
    tracemalloc.start()
    try:
        assert await index(folder) == (1, 0, 0)
        still_held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert still_held < 2 * len(image)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
async def test_a_stopped_run_loses_no_work(how, corpus, cold):
    corpus.write_text(lines({"id": n, "text": f"word{n} " + "tide " * 200} for n in range(15_000)))
    with subprocess.Popen([*COMMAND, "index", "--corpus", corpus], stderr=subprocess.PIPE) as process:
        assert b"%" in process.stderr.readline()
        process.send_signal(getattr(signal, how))
        assert b"Traceback" not in process.communicate()[1]
    documents, added, _ = await index(corpus)
    assert (documents, process.returncode != 0) == (15_000, True) and added < 13_600
    async with connect(corpus=corpus) as client:
        assert len(await hits(client, "word0 word14999")) == 2


@pytest.mark.parametrize("pattern", ["documents.db", "meta.json", "*.idx", "*.term", "*.fast"])
@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: bytes(len(old) // 2) + old[len(old) // 2 :]])
async def test_a_damaged_index_is_rebuilt(pattern, damage, corpus, home):
    # In another process, as the engine's own threads go on reading the mapped files for a moment.
    assert cli("index", "--corpus", corpus).returncode == 0
    paths = list(home.rglob(pattern))
    assert paths
    for path in paths:
        path.write_bytes(damage(path.read_bytes()))
    async with connect(corpus=corpus) as client:
        assert len(await hits(client, "herons")) == 1


@pytest.mark.parametrize("scan_seconds", [0, 0.2])
async def test_damage_under_a_running_server_is_found_before_the_index_is_read(
    scan_seconds, tmp_path, home, monkeypatch
):
    scan = Folder.scan

    def slow_scan(root):
        time.sleep(scan_seconds)
        return scan(root)

    monkeypatch.setattr(Folder, "scan", slow_scan)
    (folder := tmp_path / "notes").mkdir()
    for n in range(101):
        (folder / f"{n}.txt").write_text(f"Herons wade in pond{n}.")
    async with connect(corpus=folder) as client:
        await hits(client, "herons")
        for path in home.rglob("*.term"):
            # The engine reads this damage without a word. To shorten the file could kill this process.
            with path.open("r+b") as file:
                file.write(bytes(path.stat().st_size // 2))
        assert [each["snippet"] for each in await hits(client, "pond77")] == ["Herons wade in pond77."]


async def test_the_cache_folder_can_be_deleted_under_a_running_server(corpus, home):
    async with connect(corpus=corpus) as client:
        await hits(client, "herons")
        shutil.rmtree(home / "cache")
        assert len(await hits(client, "herons")) == 1


@pytest.mark.parametrize(
    "content, said",
    [
        (b'{"abstract": "x"}', "it has: abstract"),
        (gzip.compress(b'{"text": "x"}', mtime=0)[:15], "to its end"),
        (b"", "empty"),
    ],
)
async def test_an_unreadable_corpus_is_a_free_error(content, said, corpus):
    corpus.write_bytes(content)
    async with connect(corpus=corpus) as client:
        result = await call(client, "search", query="x")
    assert result.is_error and said in text(result) and costs()["calls"]["search"] == 0


def test_index_and_doctor_name_an_unreadable_corpus(corpus):
    corpus.write_text("{broken")
    runs = [cli(command, "--corpus", corpus) for command in ("index", "doctor")]
    assert all(run.returncode and "line 1 is not a JSON object" in run.stdout + run.stderr for run in runs)


async def test_a_search_that_cannot_be_served_yet_is_free_and_web_pages_do_not_wait(
    corpus, site, monkeypatch
):
    released, report = threading.Event(), indexing._IndexUpdate._report_progress

    def report_and_wait(update, _):
        report(update, 0.01)
        released.wait()

    monkeypatch.setattr("bats_server.corpus.corpus._SMALL_CHANGE_BYTES", 0)
    monkeypatch.setattr(indexing._IndexUpdate, "_report_progress", report_and_wait)
    site.routes["/"] = b"Tide tables."
    async with connect(corpus=corpus, allow_private=True) as client:
        try:
            await eventually(lambda: list(load_settings({}).home.rglob("meta.json")))  # It began by itself.
            assert "Tide tables." in text(await call(client, "browse", url=site.url))
            early = await call(client, "search", query="herons")
        finally:
            released.set()
    assert early.is_error and "with 1% done" in text(early) and costs()["calls"]["search"] == 0


async def test_a_file_is_read_the_same_at_the_top_as_in_a_folder(tmp_path):
    (folder := tmp_path / "notes" / "sub").mkdir(parents=True)
    for place in (folder, folder.parent):
        (place / "page.html").write_text("<p>Otters <b>hold</b> hands.</p>")
    async with connect(corpus=folder.parent) as client:
        assert [each["snippet"] for each in await hits(client, "otters")] == ["Otters hold hands."] * 2


async def test_a_long_document_ranks_by_its_best_passage_and_crowds_out_no_other(corpus):
    table = (
        "## Fares\n\n| Ferry | Fare |\n|---|---|\n| `Nordlys` | **nine** crowns |\n\n```sh\nbook Nordlys\n```"
    )
    rows = [
        {"id": "long", "text": long_text(3000, p1500=table)},
        {"id": "short", "text": "A fare is a price."},
    ]
    rows += [{"id": "loud", "text": "The ferry left. " * 20_000}]
    corpus.write_text(lines(rows))
    async with connect(corpus=corpus) as client:
        first, *others = await hits(client, "Nordlys ferry fare")
    assert "Ferry: Fare … Nordlys: nine crowns … book Nordlys" in first["snippet"] and len(others) == 2


async def test_a_document_that_a_leading_hit_names_is_found_too(corpus):
    rows = [
        {"title": "Nordlys", "text": "Nordlys was built by Hansa Werft."},
        {"title": "Hansa Werft", "text": "In Kiel."},
    ]
    corpus.write_text(lines(rows))
    async with connect(corpus=corpus) as client:
        assert [each["title"] for each in await hits(client, "Where is Nordlys from?")] == [
            "Nordlys",
            "Hansa Werft",
        ]
