"""Tells a model that the tools search the user's own documents, and which."""

import json

from anyio.to_thread import run_sync

from bats_policies.block import defuse
from bats_server.corpus.corpus import Corpus
from bats_server.errors import clip

_TITLES, _LONGEST_TITLE, _LONGEST_NAME = 3, 30, 40


async def describe_collection(corpus: Corpus) -> str:
    """Return a phrase such as `the user's own documents in "docs" (41, such as "Hooks", "Server")`."""
    overview = await run_sync(corpus.overview, _TITLES)
    count = f"{overview.documents:,}{'' if overview.is_complete else ' or more'}"
    titles = ", ".join(_as_text(title, _LONGEST_TITLE) for title in overview.titles)
    examples = f" ({count}, such as {titles})" if titles else ""
    return f"the user's own documents in {_as_text(overview.name, _LONGEST_NAME)}{examples}"


def _as_text(outside: str, length: int) -> str:
    return json.dumps(defuse(clip(outside, length)), ensure_ascii=False)
