"""How the agent is started, so that its requests reach the gateway."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from bats_server.face.gateway import GEMINI, VENDORS, Vendor, addresses_in_the_environment
from bats_server.face.settings import RUN_VARIABLE

_LOOPBACK = "127.0.0.1"
_LITELLM_GEMINI = "GEMINI_API_BASE"


@dataclass
class Launch:
    command: list[str]
    gateway_url: str
    folder: Path
    """Private to this run, and gone after it."""
    home: Path
    environment: dict[str, str] = field(default_factory=lambda: dict(os.environ))
    addresses: dict[str, str] = field(default_factory=addresses_in_the_environment)
    """Where requests go on to, by vendor. Empty for the vendor itself."""
    warnings: list[str] = field(default_factory=list)

    @property
    def invitation(self) -> Path:
        return self.folder / "invitation.json"

    def url_for(self, vendor: Vendor) -> str:
        return f"{self.gateway_url}/{vendor.name}{vendor.root}"

    def point_the_sdks_at_the_gateway(self) -> None:
        environment = self.environment
        for vendor in VENDORS.values():
            official, *aliases = vendor.variables
            for variable in (official, *filter(environment.get, aliases)):
                environment[variable] = self.url_for(vendor)
        environment.setdefault(_LITELLM_GEMINI, f"{self.url_for(GEMINI)}/v1beta")
        environment[RUN_VARIABLE] = str(self.invitation)
        if any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in environment):
            exempt = environment.get("no_proxy") or environment.get("NO_PROXY", "")
            everything = exempt if exempt == "*" else f"{exempt},{_LOOPBACK}".lstrip(",")
            environment |= dict.fromkeys(("no_proxy", "NO_PROXY"), everything)

    def values_of(self, *flags: str) -> list[str]:
        """Of an option of the agent's own, written as `--flag value` or `--flag=value`."""
        return [value for _, _, value in self._occurrences(flags)]

    def take_out(self, *flags: str) -> list[str]:
        found = self._occurrences(flags)
        for start, end, _ in reversed(found):
            del self.command[start:end]
        return [value for _, _, value in found]

    def add_options(self, program_at: int, options: list[str], *, after: tuple[str, ...] = ()) -> None:
        """Directly after the program's name, or after the last of these options of its own."""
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
