"""How the agent is started, so that its requests reach the gateway."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from bats_clients.capping.addresses import NamedAddress
from bats_server.face.gateway import Route


@dataclass
class Launch:
    command: list[str]
    gateway_url: str
    folder: Path
    """Private to this run, and gone after it."""
    home: Path
    environment: dict[str, str] = field(default_factory=lambda: dict(os.environ))
    routes: dict[str, Route] = field(default_factory=dict)
    left_alone: list[NamedAddress] = field(default_factory=list)
    """Addresses that setting a variable might have hidden from the agent."""
    warnings: list[str] = field(default_factory=list)

    @property
    def invitation(self) -> Path:
        return self.folder / "invitation.json"

    def add_route(self, name: str, route: Route) -> str:
        """Return the address at the gateway whose requests take this route."""
        self.routes[name] = route
        return f"{self.gateway_url}/{name}{route.vendor.root}"

    def values_of(self, *flags: str) -> list[str]:
        """Return the values of an option of the agent's own, written as `--flag value` or `--flag=value`."""
        return [value for _, _, value in self._occurrences(flags)]

    def take_out(self, *flags: str) -> list[str]:
        found = self._occurrences(flags)
        for start, end, _ in reversed(found):
            del self.command[start:end]
        return [value for _, _, value in found]

    def add_options(self, program_at: int, options: list[str], *, after: tuple[str, ...] = ()) -> None:
        """Put options directly after the program's name, or after the last of these options of its own."""
        place = max([program_at + 1, *(end for _, end, _ in self._occurrences(after))])
        self.command[place:place] = options

    def _occurrences(self, flags: tuple[str, ...]) -> list[tuple[int, int, str]]:
        words = self.command[: self.command.index("--")] if "--" in self.command else self.command
        found = []
        for place, word in enumerate(words):
            name, equals, value = word.partition("=")
            if word in flags and place + 1 < len(words):
                found.append((place, place + 2, words[place + 1]))
            elif equals and name in flags:
                found.append((place, place + 1, value))
        return found
