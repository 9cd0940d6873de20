"""Tells a model that the tools search the user's own documents, and which."""

import json

from anyio.to_thread import run_sync

from bats_policies.block import defuse
from bats_server.corpus.corpus import Corpus
from bats_server.errors import clip

_TITLES_SHOWN, _MAX_TITLE_CHARS, _MAX_NAME_CHARS = 3, 30, 40


async def describe_collection(corpus: Corpus) -> str:
    """Return a phrase such as `the user's own documents in "docs" (41, such as "Hooks", "Server")`."""
    overview = await run_sync(corpus.overview, _TITLES_SHOWN)
    count = f"{overview.documents:,}{'' if overview.is_complete else ' or more'}"
    titles = ", ".join(_quoted(title, _MAX_TITLE_CHARS) for title in overview.titles)
    examples = f" ({count}, such as {titles})" if titles else ""
    return f"the user's own documents in {_quoted(overview.name, _MAX_NAME_CHARS)}{examples}"


def _quoted(outside: str, length: int) -> str:
    return json.dumps(defuse(clip(outside, length)), ensure_ascii=False)
