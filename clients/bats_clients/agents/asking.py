"""One question from start to end: settings, saved state, the server and the bill."""

import secrets
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import anyio

from bats_clients.agents.answer import Answer, unknown_bill
from bats_clients.agents.candidates import answer_of
from bats_clients.agents.connection import ServerError, connect
from bats_clients.agents.solving import solve
from bats_clients.agents.state import Inquiry, Run, Stop, saved_run_path
from bats_clients.agents.strategy import Strategy
from bats_clients.agents.workshop import Event, Workshop, models_by_role
from bats_clients.persistence.files import only_writer
from bats_clients.processes.launch import as_given, portable
from bats_policies.limits import BROWSE, OFF, SEARCH, format_limits
from bats_policies.loose_json import encodable
from bats_server.face.errors import ConfigError
from bats_server.face.models import closing_models
from bats_server.face.protocol import LONGEST_QUESTION
from bats_server.face.providers import bring_up_to_date
from bats_server.face.serving import check_settings
from bats_server.face.settings import Settings, default_home, load_settings, url

_DEFAULT_BUDGET = {SEARCH: 20, BROWSE: 20}


def begin(question: str, strategy: Strategy, server: str, flags: Mapping[str, object]) -> Inquiry:
    if not 0 < len(question := encodable(question.strip())) <= LONGEST_QUESTION:
        raise ConfigError(f"the question has {len(question)} characters; give 1 to {LONGEST_QUESTION}")
    try:
        server = server and url(server)
    except ValueError as error:
        raise ConfigError(f"--server: {error}") from None
    settings = client_settings(flags)
    budget = format_limits(settings.budget)
    return Inquiry(
        question=question,
        session=settings.session or f"ask-{secrets.token_hex(4)}",
        strategy=strategy,
        is_for_a_person=True,
        # Our own server is started with the budget. Another's can only be asked to lower its own.
        limits=budget if server else "",
        server=server,
        flags=portable({**flags, "budget": (OFF, budget), "model": settings.model_of("agent")}),
    )


def reopen(session: str, flags: Mapping[str, object]) -> Inquiry:
    """`flags` are laid over those that the run began with."""
    if not (path := saved_run_path(default_home(), session)).exists():
        raise ConfigError(f"no run is saved for the session {session!r}; `bats-mcp sessions list` shows them")
    client_settings(flags)
    inquiry = Inquiry.load(path)
    for name, values in portable(flags).items():
        inquiry.flags[name] = inquiry.flags.get(name, []) + values
    return inquiry


async def pursue(
    inquiry: Inquiry,
    notify: Callable[[Event], None] = lambda _: None,
    stopper: Callable[[], AbstractContextManager[anyio.CancelScope | None]] = nullcontext,
) -> Answer:
    settings = client_settings(as_given(inquiry.flags))
    models, path = models_by_role(settings), saved_run_path(settings.home, inquiry.session)

    @cache
    def tell_of_the_tenth(tenth: int) -> None:
        notify(Event(inquiry.session, "waiting", f"the corpus to be indexed, now past {10 * tenth}%"))

    for model in models.values():
        model.tell = lambda text: notify(Event(inquiry.session, "notice", text))
    if not inquiry.server:
        check_settings(settings.for_a_client())
    if settings.corpus and not inquiry.server:
        await bring_up_to_date(settings, lambda share: tell_of_the_tenth(int(10 * share)))
    with only_writer(path), stopper() as scope:
        if not inquiry.runs and path.exists():
            inquiry.runs = _unfinished_runs(Inquiry.load(path), inquiry)
        inquiry.save(path)
        notify(Event(inquiry.session, "waiting", inquiry.server or "the server to start"))
        try:
            async with connect(inquiry.server, inquiry.flags) as client, closing_models(models.values()):
                return await solve(Workshop(client, models, settings.prompts, notify), inquiry, path, scope)
        except ServerError as error:
            return answer_of(inquiry, (Stop.SERVER_ERROR, str(error)), unknown_bill())


def _unfinished_runs(saved: Inquiry, asked: Inquiry) -> list[Run]:
    """The same command again in a named session must not throw away what was paid for."""
    is_the_same = all(
        getattr(saved, name) == getattr(asked, name) for name in ("question", "strategy", "server")
    )
    return saved.runs if is_the_same and not saved.finished else []


def client_settings(flags: Mapping[str, object]) -> Settings:
    return load_settings(flags, Settings(budget=_DEFAULT_BUDGET))
