"""One run from start to end: its session, its gateway, the agent, and the receipt."""

import gc
import logging
import os
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from logging.handlers import MemoryHandler
from pathlib import Path
from tempfile import TemporaryDirectory

from bats_clients.capping.child import Child, as_an_exit_status, find_program
from bats_clients.capping.launch import Launch
from bats_clients.capping.receipt import NOTHING_CAPPED, RunReceipt, describe_other_hosts
from bats_clients.capping.routing import describe_routes, original_variables, route_requests
from bats_clients.reports.terminal import describe_use, printable
from bats_policies.budget import Budget
from bats_policies.limits import TIME, format_amount, format_limits
from bats_server.face.errors import LedgerError
from bats_server.face.gateway import EmbeddedGateway
from bats_server.face.ledger import (
    Caller,
    Ledger,
    Session,
    admin,
    open_database,
    sessions_command,
    settle_what_waits,
)
from bats_server.face.settings import RUN_VARIABLE, Invitation, Settings

_MOST_LOG_LINES = 1000


def run_capped(command: Sequence[str], settings: Settings) -> int:
    """Run the agent under the caps, and return its exit status."""
    find_program(command[0])
    settings = replace(settings, session=settings.session or f"run-{secrets.token_hex(4)}")
    gateway = EmbeddedGateway(_say)
    with (
        TemporaryDirectory(prefix="bats-run-") as folder,
        closing(open_database(settings.ledger_location)) as database,
    ):
        launch = Launch(list(command), gateway.url, Path(folder), settings.home)
        launch.environment[RUN_VARIABLE] = str(launch.invitation)
        interception = route_requests(launch, settings, _say)
        _invitation(settings).write(launch.invitation)
        ledger = Ledger(database, keeps_text=not settings.no_text)
        settle_what_waits(settings, ledger)
        session, budget = ledger.resolve(
            Caller(settings.local_account, client="bats-mcp run", task=_without_prompts(command))
        )
        started_at = ledger.clock()
        budget = admin.with_holds(ledger, budget, session.account, session)
        for line in (
            _own_limits(session, budget),
            *_tighter_caps(session, budget),
            *describe_routes(launch, interception),
            *launch.warnings,
        ):
            _say(line)
        child = Child(launch.command, launch.environment)
        with _log_kept_off_the_screen(), gateway.serving(settings, launch.routes, interception):
            gc.freeze()  # What is loaded by now need not be swept again.
            returncode = child.wait()
        _print_receipt(settings, ledger, session, started_at, returncode)
        if interception:
            for line in describe_other_hosts(interception.unmetered, interception.tunnelled):
                _say(line)
        if not gateway.has_had_a_request:
            _say(NOTHING_CAPPED)
    return as_an_exit_status(returncode)


def _without_prompts(command: Sequence[str]) -> str:
    """The program, with its script or module. Any other argument may be a prompt or a key."""
    program, *arguments = command
    # `Path.is_file` would raise on a long prompt.
    is_a_script = bool(arguments) and os.path.isfile(arguments[0])  # noqa: PTH113
    is_a_module = Path(program).name.startswith("python") and arguments[:1] == ["-m"]
    return " ".join([Path(program).name, *arguments[: 2 if is_a_module else int(is_a_script)]])


def _invitation(settings: Settings) -> Invitation:
    account = settings.local_account
    return Invitation(
        settings.session,
        settings.ledger_location,
        account.budget,
        account.daily,
        account.monthly,
        account.daily_is_default,
        original_variables(),
    )


def _own_limits(session: Session, budget: Budget) -> str:
    own = replace(budget, gauges=tuple(gauge for gauge in budget.gauges if not gauge.period))
    limits = format_limits({gauge.key: gauge.limit for gauge in own.gauges})
    is_resumed = any(gauge.used for gauge in own.gauges if gauge.key != TIME)
    so_far = f"; so far it has used {describe_use(own)}" if is_resumed else ""
    holds = (
        f"; `{sessions_command(session.account, 'release', session.name)}` frees what is held"
        if own.held.get("")
        else ""
    )
    return f"the session {session.name} is capped at {limits}{so_far}{holds}"


def _tighter_caps(session: Session, budget: Budget) -> Iterator[str]:
    own = {gauge.key: gauge.remaining for gauge in budget.gauges if not gauge.period}
    for cap in budget.gauges:
        if cap.period and (cap.key not in own or cap.remaining < own[cap.key]):
            left, limit = format_amount(cap.key, cap.remaining), format_limits({cap.key: cap.limit})
            remedy = f"--{cap.period} raises it"
            if held := budget.held_under(cap):
                release = sessions_command(session.account, "release", "--all")
                remedy += f", and `{release}` frees the {format_amount(cap.key, held)} that is only held"
            yield f"the {cap.period} cap ({limit}) is the tighter one, with {left} left; {remedy}"


@contextmanager
def _log_kept_off_the_screen() -> Iterator[None]:
    """An interactive agent draws on the terminal, so our lines wait until it has gone."""
    root = logging.getLogger()
    if not sys.stderr.isatty() or not root.handlers:
        yield
        return
    handlers = root.handlers
    with closing(MemoryHandler(_MOST_LOG_LINES, logging.CRITICAL + 1, handlers[0])) as waiting:
        root.handlers = [waiting]
        try:
            yield
        finally:
            root.handlers = handlers


def _print_receipt(
    settings: Settings, ledger: Ledger, session: Session, started_at: int, returncode: int
) -> None:
    try:
        settle_what_waits(settings, ledger)
        budget, entries = admin.history_since(ledger, session, started_at)
    except LedgerError as error:
        _say(f"there is no receipt. {error}")
        return
    _say("\n".join(RunReceipt(session, budget, entries, returncode).lines()))


def _say(text: str) -> None:
    with suppress(OSError):  # The terminal has gone, and the exit status is still the agent's.
        print(f"bats-mcp: {printable(text)}", file=sys.stderr, flush=True)
