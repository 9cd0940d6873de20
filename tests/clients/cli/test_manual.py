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
    for name in ("programs.md", "ask.md"):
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


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", each).replace(" ", "-").lower() for each in headings]


def test_every_link_leads_to_a_page_and_a_heading():
    for path in (ROOT / "README.md", *(ROOT / "docs").iterdir()):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
            target = path.parent / name if name else path
            assert target.exists() and (not anchor or anchor in anchors_of(target)), (path.name, name, anchor)


def test_every_message_in_the_manual_is_one_that_the_product_gives():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("*/bats_*/**/*.py"))
    first_cells = re.findall(r"^\| (`.*?`) \|", page("messages.md"), re.M)
    messages = re.findall(r"`(.*?)`", " ".join(first_cells))
    assert len(messages) > 20 and [each for each in messages if each not in source] == []
