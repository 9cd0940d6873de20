"""`bats-mcp ask`."""

import shlex
from typing import Any

import anyio
import click

from bats_clients.agents.strategy import AGENTS, compose
from bats_clients.cli import FAILED, INTERRUPTED
from bats_clients.cli.help import Command
from bats_clients.cli.options import AGENT_SETTINGS, json_option, setting_options, strategy_options
from bats_clients.processes.interrupts import cancelled_by_ctrl_c
from bats_clients.reports.terminal import print_json, printable
from bats_server.errors import ConfigError
from bats_server.settings.fields import SPECS


@click.command("ask", cls=Command)
@click.argument("question", required=False)
@click.option("--agent", type=click.Choice(list(AGENTS), case_sensitive=False), help="Default: bats.")
@click.option("--scaling", type=click.Choice(["sequential", "parallel"]), help="How to use more budget.")
@strategy_options
@click.option("--server", metavar="URL", help="Use this server. Its key is read from BATS_KEY.")
@click.option("--resume", metavar="SESSION", help="Carry on a run that was cut short.")
@click.option("--verbose", "-v", is_flag=True, help="Show each turn and what it got back.")
@json_option
@setting_options("session", *AGENT_SETTINGS)
def command(
    question: str | None, server: str | None, resume: str | None, verbose: bool, as_json: bool, **given: Any
) -> int:
    """Answer QUESTION with the BATS loop, within a budget (default search=20,browse=20)."""
    from bats_clients.agents import asking
    from bats_clients.agents.answer import AnswerOutcome
    from bats_clients.reports.answer_text import describe_answer
    from bats_clients.reports.live import watching

    flags = {name: value for name, value in given.items() if name in SPECS}
    parts = {name: value for name, value in given.items() if name not in SPECS and value is not None}
    if resume:
        task = asking.reopen(resume, flags)
        if parts or server or (question or task.question).strip() != task.question:
            raise ConfigError("--resume keeps the run's question, agent and server; leave them out")
    elif question is None:
        raise ConfigError('no question is given; write bats-mcp ask "QUESTION"')
    else:
        task = asking.begin(question, compose(**parts), server or "", flags)
    with watching(task, verbose=verbose) as notify:
        answer = anyio.run(asking.run_task, task, notify, cancelled_by_ctrl_c)
    if as_json:
        print_json(answer.to_json())
    else:
        print(printable(describe_answer(answer)))
    if answer.error:
        click.echo(
            f"bats-mcp: {printable(answer.error)}. To carry on: {_resume_command(answer.session)}", err=True
        )
    if answer.stop_reason == "interrupted":
        return INTERRUPTED
    is_researched = answer.answer and answer.outcome != AnswerOutcome.NOTHING_RETRIEVED
    return 0 if is_researched and not answer.error else FAILED


def _resume_command(session: str) -> str:
    return shlex.join(["bats-mcp", "ask", "--resume", session])
