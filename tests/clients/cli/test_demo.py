from tests.support import cli


def test_the_demo_searches_the_manual_down_to_a_refusal(home, serper):
    run = cli("demo", "link-local addresses")
    assert (run.returncode, run.stderr) == (0, "")
    assert "URL: corpus://tools.md" in run.stdout and "Query budget (search=4) is spent" in run.stdout
    lines = run.stdout.splitlines()
    assert len(lines) <= 35 and max(map(len, lines)) <= 110
    assert run.stdout.index("last warning") < run.stdout.index("landing: its tools go off")
    assert 0.35 < float(lines[-1].rpartition("$")[2]) <= 0.505
    assert serper.requests == [] and list(home.iterdir()) == []
