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


class TopUpQuestion(NamedTuple):
    """A choice for the person between a top-up and `other_choice`."""

    text: str
    top_up: SuggestedTopUp
    other_choice: str
    mode: Mode
    """The mode for this step, if the person takes the other choice."""
    then: Mode | None = None
    """The mode for the steps after it, if that differs."""


class Ending(StrEnum):
    """How the budget ended a conversation, in the words that the person reads."""

    WARNED = "the model was told to finish"
    LANDED = "the model was asked for its answer"
    REFUSED = "its last request was refused"


class Stop(NamedTuple):
    """A last turn that the budget ended before the work was done, with the top-up that would go on."""

    ending: Ending
    top_up: SuggestedTopUp


@dataclass
class Screen:
    """What there is to show about one conversation, and what its plugin has asked for."""

    mode: Mode = Mode.DO_NOT_ASK
    question: TopUpQuestion | None = None
    stop: Stop | None = None
    next_turn: TurnEstimate | None = None
    is_watched: bool = False
    """Whether a plugin has asked for it."""
