"""Everything that a question's work needs in order to carry on after a crash. Its format is versioned."""

from enum import StrEnum
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import BaseModel, field_serializer

from bats_clients.agents.strategy import Strategy
from bats_clients.persistence.files import read_versioned, write_atomically
from bats_clients.processes.launch import Flags
from bats_policies.verdict import Citation, Decision, Verdict
from bats_server.errors.redaction import redact
from bats_server.ledger.records import digest
from bats_server.models.model import NativeTurn

FORMAT_VERSION = 3
DROPPED = "(This response is no longer shown.)"


class StopReason(StrEnum):
    """Why a run stopped."""

    ANSWERED = "answered"
    BUDGET_SPENT = "budget_spent"
    STEP_CAP = "step_cap"
    STALLED = "stalled"
    """Three turns in a row had neither a valid call nor an answer."""
    NOTHING_SPENT = "nothing_spent"
    """Answers kept coming with no tool used between them."""
    # The rest cut a run short, and it can be resumed.
    REFUSED = "refused"
    MALFORMED_CALL = "malformed_call"
    OUTPUT_CAP = "output_cap"
    CONTEXT_OVERFLOW = "context_overflow"
    PROVIDER_DOWN = "provider_down"
    SERVER_ERROR = "server_error"
    PAUSED = "paused"
    INTERRUPTED = "interrupted"


class Round(BaseModel):
    """A turn of the agent's, and what it got back."""

    turn: str
    """The model's words, with its calls written in our tags, so that any model can be shown them."""
    native: NativeTurn | None = None
    feedback: str = ""
    plan: str = ""
    """The plan as it stood at the end of the round."""
    block: str = ""
    may_store: bool = True
    responses: list[str] = []
    places: list[int] = []
    """For each response, which of the turn's calls it answers."""
    hits: dict[str, str] = {}
    """The title and snippet of each hit, by URL."""

    @field_serializer("responses")
    def _storable_responses(self, responses: list[str]) -> list[str]:
        return responses if self.may_store else [DROPPED] * len(responses)


class PendingCall(BaseModel):
    """A tool call that the model asked for and that has not run. `place` is its position in the turn."""

    name: str
    arguments: dict[str, Any]
    place: int = 0


class Candidate(BaseModel):
    """An answer that the agent gave, and its verification if it had one."""

    answer: str
    decision: Decision | None = None
    sources: list[str] = []
    unsupported: bool = False
    explanation: str = ""
    missing: str = ""
    verdict: Verdict | None = None
    citations: list[Citation] = []
    evidence_count: int = 0
    """How many distinct hits and pages the run had retrieved by then."""

    @property
    def stands(self) -> bool:
        """Tell whether the answer was confirmed, or was never verified."""
        return self.decision in (None, Decision.SUCCESS)


class Run(BaseModel):
    """One agent's progress in one session."""

    session: str
    limits: str = ""
    """The limits to which the run asks the server to lower its session's."""
    plan: str | None = None
    lessons: list[str] = []
    """The summaries of earlier attempts."""
    instruction: str = ""
    """What this attempt is for, where it is not the first."""
    opening: str = ""
    """The attempt's first message. It is written once, so that the prompt's prefix never changes."""
    rounds: list[Round] = []
    pages_read: list[str] = []
    outside_pages: list[str] = []
    """The pages that came from the web although there is a corpus."""
    retrieved: list[str] = []
    """A digest of each distinct hit and page, over all attempts."""
    context_tokens: int = 0

    pending_plan: str = ""
    pending_calls: list[PendingCall] = []
    pending_answer: str = ""
    candidates: list[Candidate] = []
    guess: str = ""
    """What stands in for an answer if the run gets no further."""
    explanation: str = ""
    missing: str = ""
    """What the agent could not find. Like `explanation`, it came with the pending answer or the guess."""
    trace: list[str] = []
    """A line for each call, answer and verdict."""

    steps: int = 0
    wasted_turns: int = 0
    turns_without_spending: int = 0
    answers_without_spending: int = 0
    stop_reason: StopReason | None = None
    finished: bool = False

    @property
    def has_evidence(self) -> bool:
        may_have_found_something = any(each.hits or not each.may_store for each in self.rounds)
        return bool(self.lessons or self.pages_read or may_have_found_something)

    @property
    def has_unused_evidence(self) -> bool:
        """Tell whether there is no answer yet, or the last one was given before the latest research."""
        return not self.candidates or bool(self.rounds and not self.answers_without_spending)

    def candidate(self, answer: str, sources: list[str]) -> Candidate:
        """Make a candidate of the pending answer or the guess."""
        return Candidate(
            answer=answer,
            sources=sources,
            explanation=self.explanation,
            missing=self.missing,
            evidence_count=len(self.retrieved),
        )

    def compress(self, summary: str, keep: list[Round]) -> None:
        """Replace the rounds by a summary, except those in `keep`."""
        self.lessons.append(summary)
        self.rounds, self.opening, self.context_tokens = keep, "", 0

    def forget(self) -> None:
        """Drop the rounds and the lessons, so that the next attempt starts from nothing."""
        self.lessons, self.rounds, self.pages_read, self.opening = [], [], [], ""
        self.instruction = ""


class Task(BaseModel):
    """A question with its strategy, its settings and its runs. It is what a saved run's file holds."""

    version: int = FORMAT_VERSION
    question: str
    session: str
    strategy: Strategy
    is_for_a_person: bool = False
    """If true, the result has reasons and may be "not found".

    A benchmark gets the answer alone, or a guess.
    """
    limits: str = ""
    server: str = ""
    flags: Flags = {}
    runs: list[Run] = []
    chosen: Candidate | None = None
    finished: bool = False

    @property
    def plan(self) -> str:
        """Return the plan of the first run that has one."""
        return next((run.plan for run in self.runs if run.plan), "")

    def save(self, path: Path) -> None:
        write_atomically(path, redact(self.model_dump_json()).encode())

    @classmethod
    def load(cls, path: Path) -> "Task":
        """Read a saved run. Each format has only added fields, so their defaults fill an older one."""
        saved = read_versioned(path, cls, FORMAT_VERSION)
        for run in saved.runs:
            if saved.version < FORMAT_VERSION and run.has_evidence:
                run.retrieved = ["(not recorded)"]
        return saved.model_copy(update={"version": FORMAT_VERSION})


def saved_run_path(home: Path, session: str) -> Path:
    """Return the file for a session's saved run.

    Its digest keeps apart names that differ only in case, or only after the 80th character.
    """
    return home / "runs" / f"{quote(session, safe='')[:80]}-{digest(session)[:8]}.json"
