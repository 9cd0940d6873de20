"""Everything that a question's work needs in order to carry on after a crash. Its format is versioned."""

from enum import StrEnum
from pathlib import Path
from urllib.parse import quote

from pydantic import BaseModel, field_serializer

from bats_clients.agents.strategy import Strategy
from bats_clients.files import read_versioned, write_atomically
from bats_clients.launch import Flags
from bats_policies.turns import Call
from bats_policies.verdict import Decision
from bats_server.ledger.records import digest
from bats_server.redaction import redact

FORMAT_VERSION = 1
DROPPED = "(This response is no longer shown.)"


class Stop(StrEnum):
    ANSWERED = "answered"
    BUDGET_SPENT = "budget_spent"
    STEP_CAP = "step_cap"
    STALLED = "stalled"
    """Three turns in a row had neither a valid call nor an answer."""
    NOTHING_SPENT = "nothing_spent"
    """Answers kept coming with no tool used between them."""
    # The rest cut a run short, and it can be resumed.
    PROVIDER_DOWN = "provider_down"
    SERVER_ERROR = "server_error"
    PAUSED = "paused"
    INTERRUPTED = "interrupted"


class Round(BaseModel):
    """A turn of the agent's, and what it got back."""

    turn: str
    feedback: str = ""
    block: str = ""
    may_store: bool = True
    responses: list[str] = []
    hits: dict[str, str] = {}
    """Title and snippet by URL."""

    @field_serializer("responses")
    def _storable_responses(self, responses: list[str]) -> list[str]:
        return responses if self.may_store else [DROPPED]


class Candidate(BaseModel):
    answer: str
    decision: Decision | None = None
    sources: list[str] = []


class Run(BaseModel):
    """One agent's progress in one session."""

    session: str
    limits: str = ""
    """What it asks the server to lower its session's limits to."""
    plan: str | None = None
    lessons: list[str] = []
    """The summaries of earlier attempts."""
    opening: str = ""
    """The attempt's first message. It is written once, so that the prompt's prefix never changes."""
    rounds: list[Round] = []
    pages_read: list[str] = []
    context_tokens: int = 0

    pending_plan: str = ""
    pending_calls: list[Call] = []
    pending_answer: str = ""
    candidates: list[Candidate] = []
    trace: list[str] = []
    """A line for each call, answer and verdict."""

    steps: int = 0
    wasted_turns: int = 0
    turns_without_spending: int = 0
    answers_without_spending: int = 0
    stop_reason: Stop | None = None
    finished: bool = False


class Inquiry(BaseModel):
    version: int = FORMAT_VERSION
    question: str
    session: str
    strategy: Strategy
    limits: str = ""
    server: str = ""
    flags: Flags = {}
    runs: list[Run] = []
    chosen: Candidate | None = None
    finished: bool = False

    @property
    def plan(self) -> str:
        """That of the first run which has one."""
        return next((run.plan for run in self.runs if run.plan), "")

    def save(self, path: Path) -> None:
        write_atomically(path, redact(self.model_dump_json()).encode())

    @classmethod
    def load(cls, path: Path) -> "Inquiry":
        return read_versioned(path, cls, FORMAT_VERSION)


def saved_run_path(home: Path, session: str) -> Path:
    """The digest keeps apart names that differ only in case, or only past the cut."""
    return home / "runs" / f"{quote(session, safe='')[:80]}-{digest(session)[:8]}.json"
