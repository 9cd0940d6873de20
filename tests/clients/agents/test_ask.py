import io
import json
import signal
import subprocess
import sys

import pytest
from rich.console import Console

from bats_clients import api
from bats_clients.agents.deps import Event
from bats_clients.agents.state import Task
from bats_clients.agents.strategy import compose
from bats_clients.processes.launch import COMMAND
from bats_clients.reports.live import Panel
from bats_policies.budget import Budget, Gauge
from tests.fakes.loopback import Response
from tests.fakes.models import answer, quoting, search
from tests.support import cli, costs, http_server


def test_ask_prints_plain_progress_then_the_answer_and_the_bill(model):
    model.script["agent"] = [search("kiel"), answer("Kiel\x1b[2J")]
    model.script["verify"] = [quoting("About kiel")]
    run = cli("ask", "Which port?", "--early-stop")
    assert run.returncode == 0 and "search: kiel" in run.stderr and "verdict: SUCCESS" in run.stderr
    assert (
        run.stdout.startswith("Answer: Kiel") and "Verified: yes" in run.stdout and "1 search" in run.stdout
    )
    assert "\x1b" not in run.stdout + run.stderr
    assert "Query Budget Remaining: 20" in model.prompts["agent"][0].text


def test_json_is_printed_on_failure_too(model):
    model.script["agent"] = [Response({}, 401)]
    run = cli("ask", "Which port?", "--json", "--no-plan")
    report = json.loads(run.stdout)
    assert (run.returncode, report["answer"], report["stop_reason"]) == (1, None, "provider_down")
    assert {"verified", "session", "sources", "attempts", "calls", "tokens", "usd"} <= report.keys()
    assert f"--resume {report['session']}" in run.stderr and set(model.prompts) == {"agent"}


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_run_that_was_cut_short_resumes_without_paying_again(how, model, serper):
    model.script["agent"] = [search("a"), answer("Kiel"), search("b"), model.hang, answer("Kiel")]
    command = [*COMMAND, "ask", "Which port?", "--session", "job", "--budget", "search=2", "--no-cache"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        model.wait_for(6)
        process.send_signal(getattr(signal, how))
        printed = process.communicate()[0]
    if how == "SIGINT":
        assert process.returncode == 130 and printed.startswith("Answer: Kiel") and "cut short" in printed
    resume = ["ask", "--resume", "job"]
    for again in (resume if how == "SIGINT" else command[len(COMMAND) :], resume):
        report = json.loads(cli(*again, "--json").stdout)
        assert (report["answer"], len(report["attempts"]), report["unpriced"]) == ("Kiel", 2, 1)
        assert (len(serper.requests), len(model.requests)) == (2, 8)


def test_a_remote_server_gets_its_guided_prompts_carried_out(model):
    model.script["agent"] = [search("a", "b", "c"), answer("Kiel")]
    with http_server("serve", "--model", "none") as server:
        result = api.ask(
            "Which port?", server=server.url, model="anthropic:claude-sonnet-5-5", budget={"search": 2}
        )
    assert (result.answer, result.verified, result.calls["search"]) == ("Kiel", True, 2)
    assert result.tokens == costs()["tokens"] == model.tokens
    assert api.resume(result.session).usd["total"] is None


@pytest.mark.parametrize(
    "arguments, said",
    [
        (["Q", "--model", "none"], "GEMINI_API_KEY"),
        (["Q", "--model", "gpt-4"], "PROVIDER:ID"),
        (["Q", "--search", "brave"], "BRAVE_API_KEY"),
        (["Q", "--scaling", "sequential", "--samples", "2"], "--samples"),
        (["--resume", "nobody"], "'nobody'"),
        ([" "], "question"),
    ],
)
def test_a_slip_is_one_line_and_costs_nothing(arguments, said, model):
    run = cli("ask", *arguments)
    assert (run.returncode, run.stderr.count("\n"), model.requests) == (2, 1, []) and said in run.stderr


def test_the_live_view_shows_the_run_and_keeps_text_as_text():
    panel = Panel(Task(question="[bold]Port?", session="job", strategy=compose()))
    panel.update(Event("job", "budget", budget=Budget((Gauge("search", 20, 5),), {"usd": 10**7})))
    for kind, text in [
        ("plan", "Steps:\n- [x] 1 Look"),
        ("answer", "Ulm"),
        ("verdict", "PIVOT."),
        ("call", "search: {a}"),
    ]:
        panel.update(Event("job", kind, text))
    Console(file=(screen := io.StringIO()), width=100).print(panel)
    for part in ("[bold]Port?", "15 of 20 left", "$0.01", "[x] 1 Look", "Ulm: PIVOT.", "> search: {a}"):
        assert part in screen.getvalue()
