"""`bats-mcp eval`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import anyio
import click

from bats_clients.agents.strategy import AGENTS
from bats_clients.cli import FAILED, INTERRUPTED
from bats_clients.cli.help import Command
from bats_clients.cli.options import (
    AGENT_SETTINGS,
    STRATEGY_OPTIONS,
    F,
    Parsed,
    json_option,
    setting_options,
    strategy_options,
)
from bats_clients.evaluation.sweep import ABLATIONS, NO_SCALING, sweep
from bats_clients.processes.launch import as_given
from bats_clients.reports.terminal import print_json, print_paragraph, print_table, printable
from bats_policies.limits import USD, format_limits
from bats_policies.money import parse_usd
from bats_server.settings.providers import NO_MODEL, parse_model
from bats_server.settings.values import names_from, positive, words


def _names(flag: str, name: str, known: list[str], help: str) -> Callable[[F], F]:
    return click.option(
        flag, name, type=Parsed(names_from(known)), multiple=True, metavar="|".join(known), help=help
    )


@click.command("eval", cls=Command)
@click.argument("dataset", type=Path)
@click.option("--out", type=Path, required=True, metavar="DIR", help="Where results go. Run again to resume.")
@_names("--agent", "agents", list(AGENTS), "Repeatable. Default: bats.")
@click.option(
    "--levels",
    type=Parsed(lambda text: [*map(positive, words(text))]),
    metavar="10,30,100",
    help="Units for each tool.",
)
@_names("--ablation", "ablations", list(ABLATIONS), "Also run each agent with this change. Repeatable.")
@_names("--scaling", "scalings", [NO_SCALING, "sequential", "parallel"], "Repeatable.")
@strategy_options
@click.option("--repeats", type=click.IntRange(1, 100), default=1, show_default=True)
@click.option("--limit", type=click.IntRange(1), metavar="N", help="A seeded sample of the questions.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--concurrency", type=click.IntRange(1, 64), default=4, show_default=True)
@click.option(
    "--grader",
    type=click.Choice(["model", "exact"], case_sensitive=False),
    default="model",
    show_default=True,
)
@click.option("--grader-model", type=Parsed(parse_model), metavar="PROVIDER:ID", help="Default: --model.")
@click.option(
    "--max-usd", type=Parsed(parse_usd), metavar="USD", help="Cap on the whole eval, grading included."
)
@click.option("--question-column", default="", metavar="NAME")
@click.option("--answer-column", default="", metavar="NAME")
@click.option(
    "--encoding", default="", metavar="NAME", help="Of a text file, like cp1250. Default: detected."
)
@json_option
@setting_options(*AGENT_SETTINGS)
def command(dataset: Path, out: Path, as_json: bool, **given: Any) -> int:
    """Compare agents and budgets on the questions in DATASET."""
    from bats_clients.agents.asking import client_settings
    from bats_clients.evaluation.dataset import read_dataset, sample
    from bats_clients.evaluation.study import Study, carry_out, eval_flags
    from bats_clients.evaluation.summary import summarise
    from bats_clients.reports.eval_advice import describe_advice
    from bats_clients.reports.eval_tables import describe_grading, describe_outside_pages, eval_tables

    flags = eval_flags({name: given[name] for name in AGENT_SETTINGS})
    settings = client_settings(as_given(flags))
    agents, ablations, scalings = (sum(given[name], ()) for name in ("agents", "ablations", "scalings"))
    options = {name: given[name] for name in STRATEGY_OPTIONS if given[name] is not None}
    configurations = sweep(
        agents or ["bats"], given["levels"] or [], ablations, scalings, settings.budget, options
    )
    exact = given["grader"] == "exact" or given["grader_model"] == NO_MODEL
    questions = read_dataset(
        dataset, given["question_column"], given["answer_column"], exact=exact, encoding=given["encoding"]
    )
    grader = "" if exact else given["grader_model"] or settings.model_of("grader")
    study = Study(
        dataset,
        sample(questions, given["limit"], given["seed"]),
        configurations,
        given["repeats"],
        grader,
        flags,
    )
    cap = "" if given["max_usd"] is None else format_limits({USD: given["max_usd"]})
    results, pause = anyio.run(carry_out, study, out, given["concurrency"], cap)

    summary = summarise(results, configurations)
    if as_json:
        print_json(summary | {"paused": pause or None})
    else:
        for table in eval_tables(summary):
            print_table(table.header, table.rows)
            print()
        print_paragraph(describe_grading(summary))
        print_paragraph(describe_advice(summary))
    if outside := describe_outside_pages(summary):
        click.echo(f"bats-mcp: {printable(outside)}", err=True)
    if (ungraded := sum(row["not_graded"] for row in summary["configurations"])) or pause:
        reason = (
            f"paused: {printable(pause)}"
            if pause
            else f"{ungraded} runs are not graded{_first_cause(summary)}"
        )
        click.echo(f"bats-mcp: {reason}. Running the command again carries on from here.", err=True)
    return INTERRUPTED if pause == "interrupted" else FAILED * bool(ungraded or pause)


def _first_cause(summary: dict[str, Any]) -> str:
    errors = (error for row in summary["configurations"] for error in row["errors"])
    return next((f" ({printable(error)})" for error in errors), "")
