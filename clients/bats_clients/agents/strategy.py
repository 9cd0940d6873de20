"""Every agent is the one loop with some parts switched on."""

from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict

from bats_policies.selection import Method
from bats_server.errors import ConfigError

AgentName = Literal["bats", "tracker", "react", "slim"]
Scaling = Literal["sequential", "parallel"]
MAX_SAMPLES = 100


class Strategy(BaseModel):
    """Which parts of the loop are switched on, and how many runs a question gets."""

    model_config = ConfigDict(frozen=True)

    tracks_budget: bool = False
    plans: bool = False
    verifies: bool = False
    keeps_responses: bool = False
    summarises: bool = False
    after_answer: Literal["stop", "insist", "restart", "forget"] = "stop"
    """What follows an answer that stands. `forget` restarts without the lessons of earlier attempts."""
    samples: int = 1
    select: Method = "best"
    max_steps: int | None = None


AGENTS: dict[str, Strategy] = {
    "bats": Strategy(tracks_budget=True, plans=True, verifies=True, after_answer="restart"),
    "tracker": Strategy(tracks_budget=True),
    "react": Strategy(),
    "slim": Strategy(keeps_responses=True, summarises=True, max_steps=100),
}


def compose(
    agent: str = "bats",
    *,
    early_stop: bool = False,
    plan: bool = True,
    verify: bool = True,
    keep_responses: bool = False,
    scaling: str | None = None,
    samples: int | None = None,
    select: str | None = None,
    max_steps: int | None = None,
) -> Strategy:
    """Return a named agent's strategy with the options applied. Raises `ConfigError` for a bad option."""
    scaling = scaling or ("parallel" if samples else None)
    _check_choice("--agent", agent, tuple(AGENTS))
    _check_choice("--scaling", scaling, get_args(Scaling))
    _check_choice("--select", select, get_args(Method))
    _check_scaling(scaling, samples, early_stop)
    if max_steps is not None and max_steps < 1:
        raise ConfigError(f"--max-steps {max_steps} is too small; use 1 or more")
    base = AGENTS[agent]
    after_answer = "stop" if early_stop or not verify else base.after_answer
    if scaling and not samples:
        after_answer = "insist" if scaling == "sequential" else "forget"
    changes = {
        "plans": base.plans and plan,
        "verifies": base.verifies and verify,
        "keeps_responses": base.keeps_responses or keep_responses,
        "after_answer": after_answer,
        "samples": samples or 1,
        "select": select or ("majority" if scaling == "parallel" else "best"),
        "max_steps": max_steps or base.max_steps,
    }
    return base.model_copy(update=changes)


def _check_choice(flag: str, given: str | None, known: tuple[str, ...]) -> None:
    if given is not None and given not in known:
        raise ConfigError(f"{flag} {given!r} is unknown; use one of {', '.join(known)}")


def _check_scaling(scaling: str | None, samples: int | None, early_stop: bool) -> None:
    if scaling == "sequential" and samples:
        raise ConfigError("--samples counts parallel runs; leave it out with --scaling sequential")
    if scaling == "sequential" and early_stop:
        raise ConfigError("--early-stop ends at an answer and --scaling sequential goes on; keep one")
    if samples is not None and not 1 <= samples <= MAX_SAMPLES:
        raise ConfigError(f"--samples {samples} is out of range; use 1 to {MAX_SAMPLES}")
