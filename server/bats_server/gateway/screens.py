"""What a host's plugin or hook shows a person about one conversation, and what it has said to the gateway."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from bats_policies.landing import TurnEstimate
from bats_server.ledger.suggestions import SuggestedTopUp


class Mode(StrEnum):
    """How the conversation's next step is to be treated."""

    ASK = "ask"
    DO_NOT_ASK = "do-not-ask"
    FINISH = "finish"


class Question(NamedTuple):
    text: str
    top_up: SuggestedTopUp
    other_choice: str
    mode: Mode
    """For this step, after the other choice."""
    then: Mode | None = None
    """For the steps after it, if that differs."""


class Ending(StrEnum):
    WARNED = "the model was told to finish"
    LANDED = "the model was asked for its answer"
    REFUSED = "its last request was refused"


class Stop(NamedTuple):
    """The budget, and not the work, ended the conversation's last turn."""

    ending: Ending
    top_up: SuggestedTopUp


@dataclass
class Screen:
    mode: Mode = Mode.DO_NOT_ASK
    question: Question | None = None
    stop: Stop | None = None
    next_turn: TurnEstimate | None = None
    is_watched: bool = False
    """Whether a plugin has asked for it."""
