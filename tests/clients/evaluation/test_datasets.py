import base64
import hashlib
import json
from datetime import date

import openpyxl
import pyarrow
import pytest
from pyarrow import parquet

from bats_clients.evaluation.dataset import read_dataset, sample
from bats_clients.evaluation.matching import matches
from bats_server.errors import ConfigError

CLEAN = [("Which café, and when?", ["1984"]), ("Größte Stadt?", ["Köln"])]
CSV = 'question,answer\n"Which café, and when?",1984\nGrößte Stadt?,Köln\n'
RECORDS = [
    {"Question": "Which café, and when?", "answer": 1984},
    {"question": "Größte Stadt?", "ANSWER": ["Köln"]},
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "questions.dat"


def pairs(path, **options):
    return [(each.text, each.answers) for each in read_dataset(path, **options)]


def encrypt(text, canary="a canary"):
    key = hashlib.sha256(canary.encode()).digest() * 20
    return base64.b64encode(bytes(a ^ b for a, b in zip(text.encode(), key, strict=False))).decode()


def save_workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    for cell in sheet["B"]:
        cell.number_format = "0%" if cell.value == 0.25 else cell.number_format
    book.save(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CSV,
        "My quiz;\r\n;\r\n QUESTION ;Gold Answer\r\n"
        "Which café, and when?;1984\r\n;\r\nGrößte Stadt?; Köln \r\n\r\n",
        "\tPrompt\tAnswer\twiki_links\n"
        "0\tWhich café, and when?\t1984\t['a', 'b']\n1\tGrößte Stadt?\tKöln\t[]\n",
        "metadata,problem,answer\n\"{'topic': 'Art'}\",\"Which café, and when?\",1984\n{},Größte Stadt?,Köln",
        json.dumps({"data": RECORDS}, ensure_ascii=False),
        "\n\n".join(json.dumps(record, ensure_ascii=False) for record in RECORDS),
    ],
    ids=["clean", "saved by hand", "FRAMES", "SimpleQA", "JSON", "JSONL"],
)
def test_a_file_as_people_save_it_gives_the_same_questions(text, encoding, path):
    path.write_bytes(text.encode(encoding))
    assert pairs(path) == CLEAN


def test_a_workbook_gives_numbers_and_dates_as_they_are_shown(path):
    answers = [1984.0, date(1990, 3, 5), 0.25, 0.1 + 0.2, 0]
    save_workbook(
        path, [["Quiz"], [], ["Question", "Answer"], *([f"Q{n}", each] for n, each in enumerate(answers))]
    )
    assert [answer for _, [answer] in pairs(path)] == ["1984", "1990-03-05", "25%", "0.3", "0"]


def test_both_browsecomps_are_decrypted(path):
    path.write_text(
        f"problem,answer,problem_topic,canary\n{encrypt('Which port?')},{encrypt('Kiel')},Art,a canary"
    )
    assert pairs(path) == [("Which port?", ["Kiel"])] and read_dataset(path)[0].encrypted
    save_workbook(
        path,
        [
            ["Topic", "Question", "Answer", "canary"],
            [*map(encrypt, ["史", "哪个港口？", "青岛"]), "a canary"],
        ],
    )
    assert pairs(path) == [("哪个港口？", ["青岛"])]


def test_hle_is_read_without_its_picture_questions(path, caplog):
    row = {
        "question": "Which port?",
        "image": "",
        "answer": "Kiel",
        "answer_type": "exactMatch",
        "canary": "c",
    }
    parquet.write_table(pyarrow.Table.from_pylist([row, row | {"image": "data:image/png;base64,AAAA"}]), path)
    assert pairs(path) == [("Which port?", ["Kiel"])] and "1 questions need a picture" in caplog.text


@pytest.mark.parametrize(
    "text, said",
    [
        ("question,answer\nA?,1\n\nB?,", "row 4 has no answer"),
        ("question,answer\nA?,1\nB, or C?,2", "row 3 has more cells"),
        ('question,answer\nA?,1\nB?,"2\nC?,3\n', "row 3 opens a quote"),
        ("question,answer,Answer\nA?,1,2", "row 1 has two columns called 'answer'"),
        ("frage,antwort\nA?,1", "it has: frage, antwort.*--question-column"),
        ("question,answer\nA?,01/02/2024", "row 2 .* day or the month first"),
        ("question;answer\nA?;1.234", "row 2 .* thousands or a fraction"),
        ('{"question": "A?", "answer": 1}\n{oops', "line 2 is not JSON"),
        ("problem,answer,canary\nAAAAAAAAAAAAAAAA,AAAA,wrong", "row 2 cannot be decrypted"),
        ("question,answer\n", "no questions"),
        ("PK\x03\x04 cut short", "cannot be read"),
    ],
)
def test_what_is_ambiguous_is_named_by_row_and_cause(text, said, path):
    path.write_text(text)
    with pytest.raises(ConfigError, match=said):
        read_dataset(path, exact=True)


def test_a_sample_is_seeded_and_grows(path):
    path.write_text("frage,antwort\n" + "".join(f"Q{n},{n}\n" for n in range(50)))
    questions = read_dataset(path, "Frage", "Antwort")
    five, ten, other = ({each.id for each in sample(questions, *how)} for how in ((5, 0), (10, 0), (5, 1)))
    assert len(five) == 5 and five < ten and five != other


@pytest.mark.parametrize(
    "answer, gold",
    [
        ("the Beatles.", "Beatles"),
        ("1,234.50", "1234.5"),
        ("3.5", "3,5"),
        ("March 5th, 1990", "1990-03-05"),
        ("Koln", "KÖLN"),
    ],
)
def test_exact_grading_looks_past_spelling(answer, gold):
    assert matches(answer, gold)


@pytest.mark.parametrize(
    "answer, gold",
    [
        ("C", "C++"),
        ("-5", "5"),
        ("1.5 m", "15 m"),
        ("A", "B"),
        ("Hepatitis A", "hepatitis"),
        ("1.234", "1234"),
        ("1 and 23", "1 2 and 3"),
        ("1 23", "12 3"),
    ],
)
def test_exact_grading_keeps_what_matters(answer, gold):
    assert not matches(answer, gold)


@pytest.mark.parametrize(
    "encoding, answers, is_doubted",
    [
        ("cp1250", ["Dvořák"], True),
        ("cp1250", ["Wałęsa", "Łódź"], True),
        ("cp1254", ["Büyükdağ", "İstanbul"], True),
        ("cp1257", ["Kėdainių", "Panevėžys"], True),
        ("mac_roman", ["Zürich", "Orléans"], True),
        ("cp1252", ["Tromsø", "Bogotá"], True),
        ("cp1252", ["Zürich", "café", "Mary’s"], False),
        ("cp1251", ["Москва", "Новосибирск"], False),
    ],
)
def test_a_code_page_is_read_and_any_doubt_is_named(encoding, answers, is_doubted, path, caplog):
    path.write_text("question,answer\n" + "".join(f"Which?,{each}\n" for each in answers), encoding=encoding)
    assert [each.answers[0] for each in read_dataset(path)] == answers
    assert ("--encoding" in caplog.text) == is_doubted


def test_a_code_page_that_cannot_be_told_is_doubted_by_its_word_and_can_be_named(path, caplog):
    path.write_text("question,answer\nWho?,Erdoğan\n", encoding="cp1254")
    read_dataset(path)
    assert "'Erdoðan' would be" in caplog.text and "'Erdoğan' in cp1254" in caplog.text
    assert read_dataset(path, encoding="windows-1254")[0].answers == ["Erdoğan"]
    with pytest.raises(ConfigError, match="'turkish' is unknown"):
        read_dataset(path, encoding="turkish")


@pytest.mark.parametrize(
    "cell, answers",
    [
        ("['Zurich', 'Zuerich']", ["Zurich", "Zuerich"]),
        ("['Zurich' 'Zuerich']", ["Zurich", "Zuerich"]),
        ('[""Z\\u00fcrich"", ""O\'Hare""]', ["Zürich", "O'Hare"]),
        ("[0, 1]", ["[0, 1]"]),
        ("[sic] it", ["[sic] it"]),
    ],
)
def test_a_list_of_texts_in_a_cell_is_a_list_of_answers(cell, answers, path):
    path.write_text(f'question,answer\nWhere?,"{cell}"\n')
    assert read_dataset(path)[0].answers == answers
