"""One question from start to end: settings, saved state, the server and the bill."""

import secrets
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import anyio

from bats_clients.agents.answer import Answer, unknown_bill
from bats_clients.agents.candidates import answer_of
from bats_clients.agents.connection import ServerError, connect
from bats_clients.agents.deps import AgentDeps, Event, models_by_role
from bats_clients.agents.solving import solve
from bats_clients.agents.state import Run, StopReason, Task, saved_run_path
from bats_clients.agents.strategy import Strategy
from bats_clients.persistence.files import only_writer
from bats_clients.processes.launch import as_given, portable
from bats_policies.limits import BROWSE, OFF, SEARCH, format_limits
from bats_policies.loose_json import encodable
from bats_server.corpus.foreground import bring_up_to_date
from bats_server.errors import ConfigError
from bats_server.mcp_server.app import check_settings
from bats_server.models.metered import closing_models
from bats_server.settings import Settings, load_settings
from bats_server.settings.fields import default_home
from bats_server.settings.values import url
from bats_server.tools.questions import MAX_QUESTION_CHARS

_DEFAULT_BUDGET = {SEARCH: 20, BROWSE: 20}


def begin(question: str, strategy: Strategy, server: str, flags: Mapping[str, object]) -> Task:
    """Check a question and its settings, and return a new task. Raises `ConfigError`."""
    if not 0 < len(question := encodable(question.strip())) <= MAX_QUESTION_CHARS:
        raise ConfigError(f"the question has {len(question)} characters; give 1 to {MAX_QUESTION_CHARS}")
    try:
        server = server and url(server)
    except ValueError as error:
        raise ConfigError(f"--server: {error}") from None
    settings = client_settings(flags)
    budget = format_limits(settings.budget)
    return Task(
        question=question,
        session=settings.session or f"ask-{secrets.token_hex(4)}",
        strategy=strategy,
        is_for_a_person=True,
        # Our own server is started with the budget. Another's can only be asked to lower its own.
        limits=budget if server else "",
        server=server,
        flags=portable({**flags, "budget": (OFF, budget), "model": settings.model_of("agent")}),
    )


def reopen(session: str, flags: Mapping[str, object]) -> Task:
    """Load a session's saved task to resume it. `flags` override those that it began with."""
    if not (path := saved_run_path(default_home(), session)).exists():
        raise ConfigError(f"no run is saved for the session {session!r}; `bats-mcp sessions list` shows them")
    client_settings(flags)
    task = Task.load(path)
    for name, values in portable(flags).items():
        task.flags[name] = task.flags.get(name, []) + values
    return task


async def run_task(
    task: Task,
    notify: Callable[[Event], None] = lambda _: None,
    stopper: Callable[[], AbstractContextManager[anyio.CancelScope | None]] = nullcontext,
) -> Answer:
    """Connect to the server and solve a task, saving it at each step.

    `stopper` may give a cancel scope. Cancelling that ends the run with the best answer so far.
    """
    settings = client_settings(as_given(task.flags))
    models, path = models_by_role(settings), saved_run_path(settings.home, task.session)

    @cache
    def report_indexing(tenth: int) -> None:
        notify(Event(task.session, "waiting", f"the corpus to be indexed, now past {10 * tenth}%"))

    for model in models.values():
        model.tell = lambda text: notify(Event(task.session, "notice", text))
    if not task.server:
        check_settings(settings.for_a_client())
    if settings.corpus and not task.server:
        await bring_up_to_date(settings, lambda share: report_indexing(int(10 * share)))
    with only_writer(path), stopper() as scope:
        if not task.runs and path.exists():
            task.runs = _unfinished_runs(Task.load(path), task)
        task.save(path)
        notify(Event(task.session, "waiting", task.server or "the server to start"))
        try:
            async with connect(task.server, task.flags) as client, closing_models(models.values()):
                return await solve(AgentDeps(client, models, settings.prompts, notify), task, path, scope)
        except ServerError as error:
            return answer_of(task, (StopReason.SERVER_ERROR, str(error)), unknown_bill())


def _unfinished_runs(saved: Task, asked: Task) -> list[Run]:
    """Return the saved runs if they are an unfinished try at the same task, or else none.

    The same command again in a named session must not throw away what was paid for.
    """
    is_the_same = all(
        getattr(saved, name) == getattr(asked, name) for name in ("question", "strategy", "server")
    )
    return saved.runs if is_the_same and not saved.finished else []


def client_settings(flags: Mapping[str, object]) -> Settings:
    """Load the settings, with the agent's default budget in place of the server's."""
    return load_settings(flags, Settings(budget=_DEFAULT_BUDGET))
