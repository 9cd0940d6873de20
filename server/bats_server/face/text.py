"""Reading users' files, and comparing text."""

from bats_server.documents import jsonc
from bats_server.documents.decoding import decode, doubt_about, read_text
from bats_server.documents.jsonc import STRING, without_comments
from bats_server.documents.plain import delimiter_of, split_rows
from bats_server.ranking.excerpt import best_spans
from bats_server.ranking.terms import fold, mentions

__all__ = [
    "STRING",
    "best_spans",
    "decode",
    "delimiter_of",
    "doubt_about",
    "fold",
    "jsonc",
    "mentions",
    "read_text",
    "split_rows",
    "without_comments",
]
