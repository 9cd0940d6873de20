"""One run from start to end: its session, its gateway, the agent, and the receipt."""

import gc
import json
import os
import re
import secrets
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from bats_clients.capping.child import Child, as_an_exit_status, find_program
from bats_clients.capping.defaults import RUN_FLAGS, RUN_HOST
from bats_clients.capping.launch import Launch
from bats_clients.capping.launchers import known_agent, seems_to_ask_for_help
from bats_clients.capping.messages import log_kept_off_the_screen, say, say_at_once
from bats_clients.capping.receipt import (
    NOTHING_CAPPED,
    RunReceipt,
    check_the_receipt_file,
    describe_other_hosts,
)
from bats_clients.capping.resuming import resume_command, task_of
from bats_clients.capping.routing import describe_routes, route_requests
from bats_clients.capping.run_session import RunSession, parent_run_of, running
from bats_clients.persistence.files import write_atomically
from bats_clients.processes.launch import Flags, flags_from_variables, laid_over
from bats_policies.budget import Budget
from bats_policies.describing import describe_amount, describe_use
from bats_policies.limits import TIME, TOKENS, format_limits
from bats_server.errors import BatsError, LedgerError
from bats_server.gateway.embedded import EmbeddedGateway
from bats_server.ledger import runs
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.ledger.sessions import Session, sessions_command
from bats_server.ledger.suggestions import SuggestedTopUp
from bats_server.metering.upkeep import bring_the_ledger_up_to_date
from bats_server.settings import Settings

if TYPE_CHECKING:
    from bats_server.gateway.intercept.interception import Interception

_CONVERSATION_ID = re.compile(r"[0-9a-f-]{36}")


def run_capped(command: Sequence[str], settings: Settings, flags: Flags) -> int:
    """Run the agent under the caps, and return its exit status. `flags` are those that were typed."""
    find_program(command[0])
    if (agent := known_agent(command)) and agent.is_at_a_chore(command):
        return as_an_exit_status(Child(command, os.environ).wait())
    check_the_receipt_file(settings.receipt)
    settings = replace(settings, session=settings.session or f"run-{secrets.token_hex(4)}")
    flags = {"session": [], **flags} | {"session": [settings.session]}
    gateway, is_quiet = EmbeddedGateway(say_at_once), seems_to_ask_for_help(command)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="bats-run-")))
        all_flags = laid_over(flags_from_variables(RUN_FLAGS), flags)
        launch = Launch(
            list(command), gateway.url, gateway.screen_url, folder, settings.home, all_flags, at_exit=stack
        )
        interception = route_requests(launch, settings, say_at_once)
        parent_run_of(settings).write(launch.parent_run)
        database = stack.enter_context(closing(open_database(settings.ledger_location)))
        ledger = Ledger(database, keeps_text=not settings.no_text)
        run = stack.enter_context(
            running(settings, ledger, RUN_HOST, task_of(command), keep_if_unused=not is_quiet)
        )
        for line in () if is_quiet else _opening_lines(ledger, run, launch, interception):
            say(line)
        child = Child(launch.command, launch.environment)
        serving = gateway.serving(
            settings, launch.routes, interception, tells_of_landings=not launch.shows_landings
        )
        with log_kept_off_the_screen(), serving:
            gc.freeze()  # What is loaded by now need not be swept again.
            returncode = child.wait()
        if gateway.has_had_a_request or not is_quiet:
            remarks = (
                list(describe_other_hosts(interception.unmetered, interception.tunnelled))
                if interception
                else []
            )
            resume = partial(resume_command, command, flags) if gateway.has_had_a_request else None
            _report(settings, ledger, run, returncode, remarks, resume)
    return as_an_exit_status(returncode)


def _opening_lines(
    ledger: Ledger, run: RunSession, launch: Launch, interception: "Interception | None"
) -> Iterator[str]:
    yield _own_limits(run.session, run.budget)
    yield from _tighter_caps(run.session, run.budget)
    ids = [word for word in launch.command if _CONVERSATION_ID.fullmatch(word)]
    if (earlier := runs.earlier_session(ledger, run.session, ids)) and not run.budget.spent.get(TOKENS):
        flag = shlex.join(["--session", earlier.name])
        yield f"this is a fresh budget; `{flag}` goes on under the one that this conversation had"
    yield from describe_routes(launch, interception)
    yield from launch.warnings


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
            left, limit = describe_amount(cap.key, cap.remaining), format_limits({cap.key: cap.limit})
            remedy = f"--{cap.period} raises it"
            if cap.period == "daily":
                remedy += f", and so does `{SuggestedTopUp.usual(cap).command(session)}` for today"
            if held := budget.held_under(cap):
                release = sessions_command(session.account, "release", "--all")
                remedy += f", and `{release}` frees the {describe_amount(cap.key, held)} that is only held"
            yield f"the {cap.period} cap ({limit}) is the tighter one, with {left} left; {remedy}"


def _report(
    settings: Settings,
    ledger: Ledger,
    run: RunSession,
    returncode: int,
    remarks: list[str],
    resume: Callable[[str], str] | None,
) -> None:
    """Print the receipt. `resume` gives the command for a conversation's id, unless nothing was capped."""
    ending = [] if resume else [NOTHING_CAPPED]
    try:
        bring_the_ledger_up_to_date(settings, ledger)
        receipt = RunReceipt.of(ledger, run.session, run.started_at, returncode)
        if resume:
            ending = [*receipt.how_to_go_on(resume(runs.latest(ledger, run.session).conversation))]
        say("\n".join([*receipt.lines(), *remarks, *ending]))
    except LedgerError as error:
        say("\n".join([f"there is no receipt. {error}", *remarks, *ending]))
        return
    if settings.receipt:
        try:
            write_atomically(Path(settings.receipt).expanduser(), json.dumps(receipt.to_json()).encode())
        except BatsError as error:  # The exit status is still the agent's.
            say(str(error))
