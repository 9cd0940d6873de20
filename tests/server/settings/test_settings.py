import pytest

from bats_server.settings import load_settings
from tests.fakes.models import MODELS
from tests.support import call, cli, connect


def test_a_flag_beats_a_variable_beats_the_config_key_by_key(home, monkeypatch):
    (home / "config.toml").write_text(
        'version = 1\ndb = "books.db"\n[budget]\nsearch = 1\ntotal = 1\nusd = 0.5'
    )
    monkeypatch.setenv("BATS_BUDGET", "search=2,total=2")
    settings = load_settings({"budget": "search=3"})
    assert settings.budget == {"search": 3, "browse": 100, "total": 2, "usd": 500_000_000}
    assert settings.ledger_location == str(home / "books.db")


def test_the_defaults_are_those_of_the_manual():
    settings = load_settings({})
    assert (settings.budget, settings.daily) == ({"search": 100, "browse": 100}, {"usd": 5 * 10**9})
    assert load_settings({"daily": "off"}).daily == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_is_read(encoding, home):
    (home / "config.toml").write_bytes('Session = "café"\r\nallow-private = true\r\n'.encode(encoding))
    settings = load_settings({})
    assert (settings.session, settings.allow_private) == ("café", True)


@pytest.mark.parametrize(
    "flags, variables, config, said",
    [
        (["--budget", "search=lots"], {}, "", ["--budget", "'lots'", "like 20"]),
        (["--budget", "serach=5"], {}, "", ["'serach'", "did you mean search?"]),
        (["--budgte", "x"], {}, "", ["--budgte", "--budget"]),
        (["--search", "bing"], {}, "", ["'bing'", "serper"]),
        (["--search", "brave"], {}, "", ["BRAVE_API_KEY"]),
        (["--search", "corpus"], {}, "", ["--corpus"]),
        (["--corpus", "/no/such"], {}, "", ["'/no/such'", "check the path"]),
        (["--http", "0.0.0.0:0"], {}, "", ["0.0.0.0", "127.0.0.1"]),
        ([], {"BATS_DAILY": "usd=five"}, "", ["BATS_DAILY", "'five'", "0.50"]),
        ([], {"BATS_BUGDET": "search=1"}, "", ["BATS_BUGDET", "BATS_BUDGET?"]),
        ([], {}, "bugdet = 5", ["config.toml", "'bugdet'", "did you mean budget?"]),
        ([], {}, "budget = search=5", ["config.toml", "line 1"]),
        ([], {}, "version = 2", ["version 2", "upgrade"]),
    ],
)
def test_a_bad_setting_gives_one_line_with_the_value_and_the_fix(
    flags, variables, config, said, home, monkeypatch
):
    (home / "config.toml").write_text(config)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    run = cli("serve", *flags, input="")
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert all(words in run.stderr for words in said), run.stderr


def test_a_version_in_quotes_is_that_version(home):
    (home / "config.toml").write_text('version = "1"\nbudget = "search=3"')
    assert load_settings({}).budget["search"] == 3


@pytest.mark.parametrize("provider, path", [("openai", "/v1"), ("anthropic", ""), ("gemini", "")])
async def test_a_models_base_url_outranks_its_vendors_variable(provider, path, model, site, monkeypatch):
    for name in ("OPENAI_BASE_URL", "ANTHROPIC_BASE_URL", "GOOGLE_GEMINI_BASE_URL"):
        monkeypatch.setenv(name, site.url)
    async with connect(model=MODELS[provider], base_url=f"{provider}={model.url}{path}") as client:
        assert not (await call(client, "plan", question="Port?")).is_error
    assert (len(model.requests), site.requests) == (1, [])
