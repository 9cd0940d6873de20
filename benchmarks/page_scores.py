"""Scores a reply against a labelled page of `DATA/mixed`: its words, and the facts that it must show."""

import gzip
import re
import unicodedata
from collections import Counter
from statistics import fmean

from benchmarks.common import read_jsonl

MOST_LETTERS_BETWEEN_PARTS = 60


def labelled_pages(folder):
    """Yield each page's labels with its markup."""
    for row in read_jsonl(folder / "mixed/mixed.jsonl"):
        yield row, gzip.decompress((folder / "mixed" / row["file"]).read_bytes()).decode()


def words(text):
    return re.findall(r"\w+", unicodedata.normalize("NFKC", text).lower())


def without_our_frame(reply):
    """Drop the status line, the title and address, the list of links and the budget block."""
    page = re.sub(r"^\[Budget remaining.*\s*", "", reply).partition("\n\n<budget>")[0]
    page = re.sub(r"^(?:Title: .*\n)?URL: .*\n", "", page)
    return re.sub(r"\n\nLinks:(?:\n\[.*\))+\s*\Z", "", page)


def word_scores(row, text):
    """Return the precision, recall and F1 of the text's bag of words, which is WCXB's measure."""
    given, labelled = Counter(words(text)), Counter(words(row["main_content"]))
    shared = (given & labelled).total()
    return shared / max(given.total(), 1), shared / labelled.total(), 2 * shared / (given + labelled).total()


def fact_scores(row, reply):
    """Return the share of each kind of fact that is shown. A fact's parts must come close together."""
    letters = "".join(words(without_our_frame(reply))).replace("_", "")

    def is_shown(parts):
        spelt = (re.escape("".join(words(part)).replace("_", "")) for part in parts)
        return bool(re.search(f".{{0,{MOST_LETTERS_BETWEEN_PARTS}}}?".join(spelt), letters))

    shown = {kind: list(map(is_shown, facts)) for kind, facts in row["facts"].items()}
    shown["links"] = [path in reply for path in row["links"]]
    return {kind: fmean(each) for kind, each in shown.items() if each}
