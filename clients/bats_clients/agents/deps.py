"""What agents depend on: a server, models, prompts and a listener. One set serves many questions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

from mcp import Client

from bats_clients.agents.remote import RemoteSession
from bats_policies.budget import Budget
from bats_policies.prompts import Prompts
from bats_server.errors import ConfigError
from bats_server.models.metered import MeteredModel
from bats_server.settings import Settings
from bats_server.settings.providers import NO_MODEL

EventKind = Literal["budget", "plan", "waiting", "notice", "turn", "call", "response", "answer", "verdict"]
RunListener = Callable[[EventKind, str], None]


@dataclass(frozen=True)
class Event:
    """Something that happened in a run, for a progress display."""

    session: str
    kind: EventKind
    text: str = ""
    budget: Budget | None = None


def models_by_role(settings: Settings) -> dict[str, MeteredModel]:
    """Return the model for each role. One that has none of its own uses the agent's."""
    if (default := settings.model_of("agent")) == NO_MODEL:
        raise ConfigError("a model is needed; set GEMINI_API_KEY, or name one with --model PROVIDER:ID")
    named = cache(lambda name: MeteredModel(default if name == NO_MODEL else name, settings, is_patient=True))
    return {role: named(settings.model_of(role)) for role in ("agent", "plan", "verify", "judge")}


@dataclass(frozen=True)
class AgentDeps:
    """The server connection, models, prompts and event listener that runs share."""

    client: Client
    models: dict[str, MeteredModel]
    prompts: Prompts
    notify: Callable[[Event], None]
    group: str | None = None
    """The limits that all of an eval's sessions share, or `off`. It is None outside an eval."""

    def session(self, name: str, limits: str) -> RemoteSession:
        def on_change(budget: Budget) -> None:
            self.notify(Event(name, "budget", budget=budget))

        return RemoteSession(self.client, name, limits, self.group, on_change)
