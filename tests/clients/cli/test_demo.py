from tests.support import cli


def test_the_demo_searches_the_manual_down_to_a_refusal(home, serper):
    run = cli("demo", "link-local addresses")
    assert (run.returncode, run.stderr) == (0, "")
    assert "URL: corpus://browse.md" in run.stdout and "Query budget (search=4) is spent" in run.stdout
    assert run.stdout.splitlines()[-1].endswith("$0.005")
    assert serper.requests == [] and list(home.iterdir()) == []
