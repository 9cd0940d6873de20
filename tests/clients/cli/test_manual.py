"""The manual's own examples, run as they stand."""

import re
from pathlib import Path

from bats_server.settings import load_settings
from bats_server.settings.fields import SPECS
from tests.fakes.models import answer, search

ROOT = Path(__file__).parents[3]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def example(name, language):
    return re.search(f"```{language}\n(.*?)```", page(name), re.S)[1]


def test_the_python_examples_run(model, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    model.script["agent"] = [search("loopback"), answer("loopback")]
    for name in ("library.md", "ask.md"):
        exec(example(name, "python"), {})
    printed = capsys.readouterr().out
    assert printed.startswith("TIDE\n\n<budget>") and "loopback True ['corpus://" in printed


def test_the_sample_config_loads_and_every_setting_is_listed(home):
    (home / "config.toml").write_text(example("settings.md", "toml"))
    assert load_settings({}, section="proxy").budget == {"total": 50}
    assert [name for name in SPECS if f"`{name}`" not in page("settings.md")] == []


def test_every_page_is_in_the_readme():
    linked = set(re.findall(r"\(docs/(\w+\.md)\)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert linked == {path.name for path in (ROOT / "docs").iterdir()}
