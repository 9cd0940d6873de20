"""An eval's folder: `eval.json` says what is being run, and `results.jsonl` has a line for each result."""

import logging
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from bats_clients.agents.answer import Answer
from bats_clients.evaluation.dataset import Question
from bats_clients.evaluation.sweep import Configuration
from bats_clients.persistence.files import read_versioned, write_atomically
from bats_policies.limits import USD, from_public
from bats_policies.selection import canonical, is_none
from bats_server.errors import BatsError, ConfigError, describe_invalid

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
ALL_PROMPTS = "prompts"
"""The one setting that may differ when an eval is resumed.

An upgrade changes it, and must not lock a person out of results that they paid for.
"""


class Manifest(BaseModel):
    """The content of `eval.json`: the questions, the configurations and the settings of an eval."""

    version: int = FORMAT_VERSION
    id: str
    dataset: str
    settings: dict[str, str]
    """Whatever could change a result and is not part of a configuration."""
    repeats: int
    configurations: list[Configuration]
    questions: list[Question]


class Trial(BaseModel):
    """One run of one configuration on one question."""

    kind: Literal["trial"] = "trial"
    configuration: str
    question: str
    repeat: int
    result: Answer
    """The run's result, with its tools at the eval's notional prices."""
    spent_usd: float | None = None
    """The real cost, from the ledger. Older evals lack it, as their ledger had the notional prices too."""
    independent_answers: list[str]
    """The run's answer, or one for each of its parallel runs."""
    plan: str
    trace: list[str]
    outside_pages: list[str] = []
    """The pages that came from the live web although there is a corpus."""

    @property
    def spent(self) -> int:
        return from_public(USD, (self.result.usd["total"] if self.spent_usd is None else self.spent_usd) or 0)

    @property
    def key(self) -> tuple[object, ...]:
        return self.kind, self.configuration, self.question, self.repeat


class Grade(BaseModel):
    """Whether an answer to a question is right. It is shared by every run that gave this answer."""

    kind: Literal["grade"] = "grade"
    question: str
    answer: str
    correct: bool
    reason: str = ""

    @property
    def key(self) -> tuple[object, ...]:
        return self.kind, self.question, canonical(self.answer)


class Selection(BaseModel):
    """The answer that a method chose among a question's independent answers."""

    kind: Literal["selection"] = "selection"
    question: str
    method: str
    among: list[str]
    answer: str

    @property
    def key(self) -> tuple[object, ...]:
        return self.kind, self.question, self.method, *self.among


class Overhead(BaseModel):
    """What grading and selection have cost so far."""

    kind: Literal["overhead"] = "overhead"
    bill: dict[str, Any]

    @property
    def key(self) -> tuple[object, ...]:
        return (self.kind,)


Line = Trial | Grade | Selection | Overhead
_LINE: TypeAdapter[Line] = TypeAdapter(Annotated[Line, Field(discriminator="kind")])


class Results:
    """An eval's manifest and its append-only log of results. Of two lines with one key, the later counts."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self.manifest = manifest
        self._path = folder / "results.jsonl"
        self._lines: dict[tuple[object, ...], Any] = {}
        # What follows the last newline was cut short by a crash.
        *whole, torn = (self._path.read_bytes() if self._path.exists() else b"").split(b"\n")
        self._torn_bytes = len(torn)
        for number, text in enumerate(whole, 1):
            try:
                line = _LINE.validate_json(text)
            except ValidationError as error:
                raise ConfigError(
                    f"{self._path}: line {number} is damaged ({describe_invalid(error)}); remove it"
                ) from None
            self._lines[line.key] = line

    @classmethod
    def open(cls, folder: Path) -> "Results":
        if not (folder / "eval.json").is_file():
            raise ConfigError(f"{folder} holds no eval; give the folder that `bats-mcp eval --out` wrote")
        return cls(folder, read_versioned(folder / "eval.json", Manifest, FORMAT_VERSION))

    @classmethod
    def begin(cls, folder: Path, wanted: Manifest) -> "Results":
        """Create an eval's folder, or reopen it to carry on.

        An eval can grow by configurations, questions and repeats. Any other change raises `ConfigError`.
        """
        if (folder / "eval.json").exists():
            wanted = _merge_manifests(cls.open(folder).manifest, wanted, folder)
        elif (folder / "results.jsonl").exists():
            raise ConfigError(
                f"{folder} has results and no eval.json to say what they are; give another --out"
            )
        write_atomically(folder / "eval.json", wanted.model_dump_json(indent=1).encode())
        return cls(folder, wanted)

    def add(self, line: Line) -> None:
        """Append a line and sync it to disk, after dropping any line that a crash cut short."""
        try:
            with self._path.open("ab") as file:
                file.truncate(file.tell() - self._torn_bytes)
                file.write(line.model_dump_json().encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise BatsError(f"{self._path} cannot be written ({error.strerror})") from None
        self._lines[line.key], self._torn_bytes = line, 0

    def trials(self, configuration: Configuration, question: Question) -> list[Trial]:
        keys = (("trial", configuration.id, question.id, repeat) for repeat in range(self.manifest.repeats))
        return [self._lines[key] for key in keys if key in self._lines]

    def pool(self, configuration: Configuration, question: Question) -> list[str]:
        """Return the independent answers to choose among, or none until every repeat has finished."""
        finished = [trial for trial in self.trials(configuration, question) if not trial.result.error]
        return (
            [each for t in finished for each in t.independent_answers]
            if len(finished) == self.manifest.repeats
            else []
        )

    def is_correct(self, question: Question, answer: str | None) -> bool | None:
        """Tell whether an answer is right, or return None when it is not graded."""
        if answer is None or is_none(answer):
            return any(map(is_none, question.answers))
        grade = self._lines.get(("grade", question.id, canonical(answer)))
        return grade.correct if grade else None

    def outcome(self, question: Question, trial: Trial) -> bool | None:
        """Tell whether a trial was right, or return None when it was cut short or is not graded."""
        return None if trial.result.error else self.is_correct(question, trial.result.answer)

    def selected(self, question: Question, method: str, among: list[str]) -> str | None:
        selection = self._lines.get(("selection", question.id, method, *among))
        return selection.answer if selection else None

    @property
    def overhead(self) -> dict[str, Any] | None:
        return self._lines[("overhead",)].bill if ("overhead",) in self._lines else None


def _merge_manifests(old: Manifest, new: Manifest, folder: Path) -> Manifest:
    """Merge the manifest on disk with the new one. Raises `ConfigError` if the new one does not extend it."""
    changes = [
        f"{name} was {before or 'not set'} and is now {new.settings[name] or 'not set'}"
        for name, before in old.settings.items()
        if name != ALL_PROMPTS and new.settings.get(name, before) != before
    ]
    now = {question.id: question for question in new.questions}
    changes += ["the questions differ"] * any(now.get(question.id) != question for question in old.questions)
    changes += [f"--repeats was {old.repeats}"] * (new.repeats < old.repeats)
    known = {each.name: each for each in old.configurations}
    changes += [
        f"{each.name} had other limits ({known[each.name].limits})"
        for each in new.configurations
        if known.get(each.name, each).id != each.id
    ]
    if changes:
        raise ConfigError(
            f"{folder} holds results from other settings ({'; '.join(changes[:3])}); give another --out"
        )
    if old.settings.get(ALL_PROMPTS) != new.settings.get(ALL_PROMPTS):
        logger.warning("%s was begun with other prompts, so its old and new runs may not compare", folder)
    configurations = {each.id: each for each in (*old.configurations, *new.configurations)}
    return new.model_copy(update={"id": old.id, "configurations": list(configurations.values())})
