"""OpenAI's paid endpoints that hold no conversation."""

from collections.abc import Iterator

from bats_policies.loose_json import object_in
from bats_server.gateway.wires.wire import Tools, Wire
from bats_server.pricing.reported_usage import ReportedUsage


class Embedding(Wire):
    """A request to `/embeddings`."""

    role = "embedding"
    writes = False

    def pieces(self) -> Iterator[object]:
        yield self.body.get("input")


class CodexSearch(Wire):
    """Codex's own web search. Its reply says nothing of tokens or of a price."""

    writes = False
    searches_only = True

    def tools(self) -> Tools:
        return Tools(can_search=bool(self._queries), max_searches=self._queries)

    def can_limit_searches(self, searches: int) -> bool:
        return searches > 0

    def limit_searches(self, searches: int) -> None:
        """Keep the leading queries."""
        for queries in self._lists:
            del queries[searches:]
            searches -= len(queries)

    def searches_made(self, reported: ReportedUsage) -> int:
        return self._queries

    @property
    def _lists(self) -> list[list[object]]:
        commands = object_in(self.body, "commands").items()
        return [given for name, given in commands if name.endswith("_query") and isinstance(given, list)]

    @property
    def _queries(self) -> int:
        return sum(map(len, self._lists))
