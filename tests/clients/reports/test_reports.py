"""The pages, in a real browser."""

import json
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.clients.evaluation.test_datasets import encrypt
from tests.fakes.dialects import Said
from tests.fakes.models import answer, search, verdict
from tests.fakes.provider import call as tool_call
from tests.fakes.sdk_agents import Messages
from tests.server.gateway.support import gateway
from tests.support import call, cli, connect, needs

HOSTILE = "<img src=x onerror=alert(1)></pre><script>alert(2)</script> $\\frac$ 港"
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def run_eval(tmp_path, model, table, *flags):
    (tmp_path / "q.csv").write_text(table, encoding="utf-8")
    model.script["plan"], model.script["verify"] = [f"- [ ] 1 {HOSTILE}"], [verdict("SUCCESS", HOSTILE)]
    model.script["agent"] = [lambda p: search(HOSTILE) if len(p.messages) == 1 else answer(HOSTILE)]
    names = ["--model", "ollama:<b>$x$", "--model-prices", "<b>$x$=1/2"]
    run = cli(
        "eval",
        tmp_path / "q.csv",
        "--out",
        tmp_path / "out",
        "--grader",
        "exact",
        "--early-stop",
        *names,
        *flags,
    )
    assert run.returncode == 0 and "cost a run" in run.stdout, run.stderr


def report(tmp_path, *arguments):
    assert cli("report", *arguments, "--out", tmp_path / "page.html").returncode == 0
    return tmp_path / "page.html"


def test_pages_keep_text_as_text_and_fit_every_screen(tmp_path, model):
    needs(chromium := shutil.which("chromium") or shutil.which("google-chrome"), "install Chromium")
    run_eval(tmp_path, model, f"question,answer\n{HOSTILE},{HOSTILE}\n{'x' * 300},y", "--levels", "1,3")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        for source, words in (([tmp_path / "out"], "Pareto frontier"), ([], "ollama:<b>$x$")):
            page.goto(report(tmp_path, *source).as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            assert HOSTILE in page.inner_text("body") and page.locator("img, script").count() == 0
            assert words in page.locator("svg text").all_text_contents()
            inks = set()
            for scheme, width in (("light", 360), ("dark", 360), ("light", 1400), ("dark", 1400)):
                page.emulate_media(color_scheme=scheme)
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                edges = "[...document.querySelectorAll('td')].map(each => each.getBoundingClientRect().right)"
                assert max(page.evaluate(edges)) <= width
                inks.add(ink := page.evaluate("getComputedStyle(document.querySelector('svg text')).fill"))
                assert ink == page.evaluate("getComputedStyle(document.body).color")
            assert len(inks) == 2
    assert all(url.startswith("file:") for url in requests)


def test_an_encrypted_set_stays_out_of_both_reports_unless_asked_for(tmp_path, model):
    run_eval(
        tmp_path, model, f"problem,answer,canary\n{encrypt('Secret port?')},{encrypt('Hidden')},a canary"
    )
    for source in ([tmp_path / "out"], []):
        page = report(tmp_path, *source).read_text(encoding="utf-8")
        assert not any(word in page for word in ("Secret", "Hidden", "onerror"))
        assert "Secret port?" in report(tmp_path, *source, "--show-encrypted").read_text(encoding="utf-8")


async def test_a_keyless_users_page_has_the_cap_and_the_calls_and_no_empty_panel(tmp_path):
    async with connect(prices="serper=0") as client:
        await call(client, "search", query="tides")
    page = report(tmp_path).read_text(encoding="utf-8")
    assert "$0.00 of $5.00 used" in page and "Calls by tool" in page
    assert not any(empty in page for empty in ("Spend by", "Tokens", "Refusals"))


def test_an_empty_ledger_has_a_page(tmp_path):
    assert "$0.00" in report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "manifest, said", [(None, "holds no eval"), ({"version": 2}, "upgrade"), ([], "cannot be read")]
)
def test_a_folder_that_cannot_be_read_is_one_line(manifest, said, tmp_path):
    if manifest is not None:
        (tmp_path / "eval.json").write_text(json.dumps(manifest))
    run = cli("report", tmp_path, "--out", tmp_path / "page.html")
    assert (run.returncode, run.stderr.count("\n")) == (2, 1) and said in run.stderr


def test_a_capped_session_opens_with_its_cost_by_turn_and_says_why_it_was_refused(tmp_path, provider):
    provider.policy = lambda seen: Said("", [tool_call("work", {"path": "<img src=x>.json"})])
    with gateway("usd=0.3") as url, pytest.raises(Exception, match="Stopped"):
        agent = Messages(url, result="line " * 4000)
        while True:
            agent.step()
    page = report(tmp_path).read_text(encoding="utf-8")
    assert "work &lt;img src=x&gt;.json at turn 2" in page and "<img" not in page
    assert f"turn {len(provider.seen)}, output: $" in page and "the usd limit had too little left" in page
    assert not re.search(r"\$(0\.(0[1-9]|[1-9]\d)\d|0\.00+[1-9]\d\d)", page)
